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
	// mergeTick is how often the destination's time is advanced. A timer can fire
	// this much late.
	mergeTick = 100 * time.Millisecond
	// mergeQueue is how many deliveries may be queued. When it is full, feeds block.
	mergeQueue = 64
)

// destination is where input records go: the local runtime, or a Kafka source.
type destination interface {
	Push(topic *stream.Log, at stream.Time, record proto.Message) error
	Advance(stream.Time) error
}

// feedMerger merges the records of all live feeds into one time order. Some feeds
// supply their own timestamps. The records of the others are stamped on arrival.
type feedMerger struct {
	to      destination
	publish pipeline.Publish
	queue   chan delivery
	// lanes has a queue for each feed that supplies timestamps, and then one that
	// all the other feeds share.
	lanes       []*timemerge.Lane[delivery]
	timestamped map[int]*timemerge.Lane[delivery] // by feed
	now         stream.Time
}

// delivery is the records of one call that a feed made to its output. If it has no
// topic, it is only the feed's promise to send nothing earlier than at.
type delivery struct {
	feed        int
	timestamped bool
	at          stream.Time
	topic       *stream.Log
	records     []proto.Message
}

func newFeedMerger(to destination) *feedMerger {
	return &feedMerger{
		to: to, publish: pipeline.WithNeighbours(to.Push),
		queue: make(chan delivery, mergeQueue), lanes: []*timemerge.Lane[delivery]{{}}, timestamped: map[int]*timemerge.Lane[delivery]{},
	}
}

// run publishes deliveries until ctx ends. It only queues them until ready is
// closed, which is when every feed that supplies timestamps has said where its
// clock stands.
func (m *feedMerger) run(ctx context.Context, ready <-chan struct{}) error {
	ticker := time.NewTicker(mergeTick)
	defer ticker.Stop()
	for {
		tick := false
		select {
		case d := <-m.queue:
			m.enqueue(d)
		case <-ticker.C:
			tick = true
		case <-ready:
			ready = nil
			for len(m.queue) > 0 {
				m.enqueue(<-m.queue)
			}
		case <-ctx.Done():
			return nil
		}
		if ready != nil {
			continue
		}
		err := m.publishReady()
		if err == nil && tick {
			err = m.to.Advance(m.now)
		}
		if err != nil {
			return err
		}
	}
}

// drain publishes what the feeds queued before they stopped.
func (m *feedMerger) drain() error {
	for len(m.queue) > 0 {
		m.enqueue(<-m.queue)
	}
	return m.publishReady()
}

// publishReady publishes, in time order, the deliveries up to the time that every
// feed has reached.
func (m *feedMerger) publishReady() (err error) {
	m.arrivals().Promise(stream.TimeOf(time.Now()))
	m.now = timemerge.Pull(m.lanes, func(_ int, at stream.Time, d delivery) {
		for i := 0; i < len(d.records) && err == nil; i++ {
			err = m.publish(d.topic, at, d.records[i])
		}
	})
	return err
}

func (m *feedMerger) arrivals() *timemerge.Lane[delivery] { return m.lanes[len(m.lanes)-1] }

// enqueue puts a delivery in its feed's lane.
func (m *feedMerger) enqueue(d delivery) {
	if !d.timestamped {
		m.arrivals().Push(stream.TimeOf(time.Now()), d)
		return
	}
	lane := m.timestamped[d.feed]
	if lane == nil {
		lane = &timemerge.Lane[delivery]{}
		lane.Promise(m.now)
		m.timestamped[d.feed] = lane
		m.lanes = slices.Insert(m.lanes, 0, lane)
	}
	if d.topic == nil {
		lane.Promise(d.at)
	} else {
		lane.Push(d.at, d)
	}
}

// feedOutput is one feed's [feed.Output].
type feedOutput struct {
	queue chan<- delivery
	feed  int
}

func (p feedOutput) Send(ctx context.Context, topic *stream.Log, records ...proto.Message) error {
	return p.deliver(ctx, delivery{topic: topic, records: slices.Clone(records)})
}

func (p feedOutput) SendAt(ctx context.Context, at stream.Time, topic *stream.Log, records ...proto.Message) error {
	return p.deliver(ctx, delivery{timestamped: true, at: at, topic: topic, records: slices.Clone(records)})
}

func (p feedOutput) Promise(ctx context.Context, t stream.Time) error {
	return p.deliver(ctx, delivery{timestamped: true, at: t})
}

func (p feedOutput) deliver(ctx context.Context, d delivery) error {
	d.feed = p.feed
	select {
	case p.queue <- d:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
