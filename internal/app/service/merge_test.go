package service

import (
	"context"
	"errors"
	"slices"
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

func TestMergerOrdersArrivalsAndClockedFeeds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, stop := context.WithCancel(t.Context())
		to := &recorder{t: t}
		h, ready, done := newFeedMerger(to), make(chan struct{}), make(chan error)
		go func() { done <- h.run(ctx, ready) }()
		router, public, topic := feedOutput{h.queue, 0}, feedOutput{h.queue, 1}, topics.Traffic.Log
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
	if err := (feedOutput{h.queue, 0}).Send(t.Context(), topics.Traffic.Log, named("a"), named("b")); err != nil {
		t.Fatal(err)
	}
	if err := h.run(t.Context(), ready); !errors.Is(err, to.err) || len(to.names) != 1 {
		t.Errorf("got %v after %q", err, to.names)
	}
}
