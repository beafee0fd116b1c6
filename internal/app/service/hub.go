package service

import (
	"context"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/app/pipeline"
	"github.com/needle-bgp/needle/internal/base/timemerge"
	"github.com/needle-bgp/needle/stream"
)

const (
	// hubTick is how often time is passed on, and so the least latency of a timer.
	hubTick = 100 * time.Millisecond
	// hubQueue is how many batches may wait before feeds do.
	hubQueue = 64
)

// destination is a runtime's end of the input topics.
type destination interface {
	Push(topic *stream.Log, at stream.Time, record proto.Message) error
	Advance(stream.Time) error
}

// hub puts the records of all live feeds in one order of time.
type hub struct {
	to      destination
	publish pipeline.Publish
	queue   chan delivery
	// lanes has one for each feed with its own clock, and last one for arrivals.
	lanes   []*timemerge.Lane[delivery]
	clocked map[int]*timemerge.Lane[delivery] // by feed
	now     stream.Time
}

// delivery is one call of a feed's. It has no topic if it is only a promise.
type delivery struct {
	feed    int
	clocked bool
	at      stream.Time
	topic   *stream.Log
	records []proto.Message
}

func newHub(to destination) *hub {
	return &hub{
		to: to, publish: pipeline.WithNeighbours(to.Push),
		queue: make(chan delivery, hubQueue), lanes: []*timemerge.Lane[delivery]{{}}, clocked: map[int]*timemerge.Lane[delivery]{},
	}
}

// run passes deliveries on until ctx ends. It starts once ready is closed, when
// every feed with a clock has said what time that shows.
func (h *hub) run(ctx context.Context, ready <-chan struct{}) error {
	ticker := time.NewTicker(hubTick)
	defer ticker.Stop()
	for {
		tick := false
		select {
		case d := <-h.queue:
			h.take(d)
		case <-ticker.C:
			tick = true
		case <-ready:
			for ready = nil; len(h.queue) > 0; {
				h.take(<-h.queue)
			}
		case <-ctx.Done():
			return nil
		}
		if ready != nil {
			continue
		}
		err := h.pass()
		if err == nil && tick {
			err = h.to.Advance(h.now)
		}
		if err != nil {
			return err
		}
	}
}

// drain passes on what the feeds queued before they stopped.
func (h *hub) drain() error {
	for len(h.queue) > 0 {
		h.take(<-h.queue)
	}
	return h.pass()
}

// pass publishes the deliveries that no feed can precede any more.
func (h *hub) pass() (err error) {
	h.arrivals().Promise(stream.TimeOf(time.Now()))
	h.now = timemerge.Pull(h.lanes, func(_ int, at stream.Time, d delivery) {
		for i := 0; i < len(d.records) && err == nil; i++ {
			err = h.publish(d.topic, at, d.records[i])
		}
	})
	return err
}

func (h *hub) arrivals() *timemerge.Lane[delivery] { return h.lanes[len(h.lanes)-1] }

func (h *hub) take(d delivery) {
	if !d.clocked {
		h.arrivals().Push(stream.TimeOf(time.Now()), d)
		return
	}
	lane := h.clocked[d.feed]
	if lane == nil {
		lane = &timemerge.Lane[delivery]{}
		lane.Promise(h.now)
		h.clocked[d.feed], h.lanes = lane, slices.Insert(h.lanes, 0, lane)
	}
	if d.topic == nil {
		lane.Promise(d.at)
	} else {
		lane.Push(d.at, d)
	}
}

// port is one feed's [feed.Output].
type port struct {
	queue chan<- delivery
	feed  int
}

func (p port) Send(ctx context.Context, topic *stream.Log, records ...proto.Message) error {
	return p.deliver(ctx, delivery{topic: topic, records: slices.Clone(records)})
}

func (p port) SendAt(ctx context.Context, at stream.Time, topic *stream.Log, records ...proto.Message) error {
	return p.deliver(ctx, delivery{clocked: true, at: at, topic: topic, records: slices.Clone(records)})
}

func (p port) Promise(ctx context.Context, t stream.Time) error {
	return p.deliver(ctx, delivery{clocked: true, at: t})
}

func (p port) deliver(ctx context.Context, d delivery) error {
	d.feed = p.feed
	select {
	case p.queue <- d:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
