package service

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// recorder is a destination that insists on the order of time.
type recorder struct {
	t     *testing.T
	now   stream.Time
	names []string
	err   error
}

func (r *recorder) Push(_ *stream.Log, at stream.Time, record proto.Message) error {
	r.names = append(r.names, record.(*schemas.Traffic).Table)
	return r.Advance(at)
}

func (r *recorder) Advance(to stream.Time) error {
	if to < r.now {
		r.t.Errorf("time went back from %v to %v", r.now.UTC(), to.UTC())
	}
	r.now = to
	return r.err
}

func (r *recorder) expect(behind time.Duration, names ...string) {
	r.t.Helper()
	time.Sleep(time.Second)
	synctest.Wait()
	if got := time.Since(r.now.UTC()); !slices.Equal(r.names, names) || got != behind {
		r.t.Errorf("got %q, %v behind; want %q, %v behind", r.names, got, names, behind)
	}
}

func named(name string) proto.Message { return &schemas.Traffic{Table: name} }

// outputOf returns the output of a feed that is ready.
func outputOf(m *feedMerger, feed int) *feedOutput {
	out := m.output(feed, func([]proto.Message) {})
	out.bounded.Store(true)
	return out
}

func TestMergerOrdersArrivalsAndClockedFeeds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, stop := context.WithCancel(t.Context())
		to := &recorder{t: t}
		h, ready, done := newFeedMerger(to), make(chan struct{}), make(chan error)
		go func() { done <- h.run(ctx, ready) }()
		router, public, topic := outputOf(h, 0), outputOf(h, 1), topics.Traffic.Log
		began := stream.TimeOf(time.Now())

		// What arrives first must wait for a feed that is still starting.
		err := router.Send(ctx, topic, named("a"), named("b"))
		time.Sleep(time.Second)
		err = errors.Join(err, public.SendAt(ctx, began.Add(-5*time.Second), topic, named("old")))
		close(ready)
		to.expect(7*time.Second, "old")

		err = errors.Join(err, router.Send(ctx, topic, named("c")), public.SendAt(ctx, began.Add(time.Second), topic, named("between")))
		to.expect(2*time.Second, "old", "a", "b", "between")

		err = errors.Join(err, public.SendAt(ctx, began, topic, named("late")), public.Promise(ctx, began.Add(time.Hour)))
		to.expect(0, "old", "a", "b", "between", "late", "c")
		stop()
		if err := errors.Join(err, <-done); err != nil {
			t.Error(err)
		}
	})
}

func TestMergerStopsAtTheFirstError(t *testing.T) {
	to := &recorder{t: t, err: errors.New("full")}
	h, ready := newFeedMerger(to), make(chan struct{})
	close(ready)
	if err := outputOf(h, 0).Send(t.Context(), topics.Traffic.Log, named("a"), named("b")); err != nil {
		t.Fatal(err)
	}
	if err := h.run(t.Context(), ready); !errors.Is(err, to.err) || len(to.names) != 1 {
		t.Errorf("got %v after %q", err, to.names)
	}
}

func TestFeedsBlockBehindABacklogAndThenGoOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, stop := context.WithCancel(t.Context())
		to, topic := &recorder{t: t}, topics.Traffic.Log
		m, ready, done := newFeedMerger(to), make(chan struct{}), make(chan error)
		const fit = 100
		m.allowance = fit * memoryOf([]proto.Message{named("r")})
		go func() { done <- m.run(ctx, ready) }()
		must := func(err error) {
			if err != nil {
				t.Error(err)
			}
		}
		router, public, starting := outputOf(m, 0), outputOf(m, 1), m.output(2, func([]proto.Message) {})
		behind := stream.TimeOf(time.Now().Add(-time.Hour))
		must(public.Promise(ctx, behind))
		for range 2 * fit { // a feed that is not ready must not block
			must(starting.Send(ctx, topic, named("s")))
		}
		close(ready)

		var sent atomic.Int64
		go func() {
			for range fit + 1 {
				must(router.Send(ctx, topic, named("r")))
				sent.Add(1)
			}
			must(router.Send(ctx, topic, slices.Repeat([]proto.Message{named("r")}, 5*fit)...)) // more than the allowance
		}()
		for range 3 * fit { // the feed that is behind is never held up
			must(public.SendAt(ctx, behind, topic, named("p")))
		}
		time.Sleep(time.Minute)
		synctest.Wait()
		if sent.Load() != fit || len(to.names) != 3*fit {
			t.Errorf("the router sent %d, and %d were published; want %d and %d", sent.Load(), len(to.names), fit, 3*fit)
		}
		if m.held.check(time.Minute/2) == nil {
			t.Error("the input does not count as held back")
		}

		must(public.Promise(ctx, behind.Add(24*time.Hour)))
		time.Sleep(time.Second)
		synctest.Wait()
		if err, want := m.held.check(time.Minute/2), 11*fit+1; len(to.names) != want || err != nil {
			t.Errorf("%d were published, want %d: %v", len(to.names), want, err)
		}
		stop()
		must(<-done)
	})
}
