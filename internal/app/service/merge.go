package service

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/app/pipeline"
	"github.com/needle-bgp/needle/internal/base/timemerge"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

const (
	// mergeTick is how often the destination's time is advanced. A timer can fire
	// this much late.
	mergeTick = 100 * time.Millisecond
	// mergeQueue is how many deliveries may be queued. When it is full, feeds block.
	mergeQueue = 64
	// mergeBytes is about how much memory one feed's records may take while they wait
	// for a feed that is behind. Past it, the feed blocks.
	mergeBytes = 32 << 20
	// recordOverhead is roughly what a waiting record takes beside its bytes.
	recordOverhead = 300
	// mergeLag is how far a feed may be behind the clock, beyond its configured delay,
	// before it counts as holding the others back.
	mergeLag = time.Minute
)

// destination is where input records go: the local runtime, or a Kafka source.
type destination interface {
	Push(topic *stream.Log, at stream.Time, record proto.Message) error
	Advance(stream.Time) error
}

// feedMerger merges the records of all live feeds into one time order. Some feeds
// supply their own timestamps. The records of the others are stamped on arrival.
//
// Each feed has its own allowance of memory, and blocks when that is spent. The merge
// only ever waits for a feed that has nothing waiting, and so has its whole allowance.
// The bound therefore cannot deadlock.
type feedMerger struct {
	to      destination
	publish pipeline.Publish
	queue   chan delivery
	// lanes has a queue for each feed that supplies timestamps, and then one that
	// all the other feeds share.
	lanes       []*timemerge.Lane[delivery]
	timestamped map[int]*timemerge.Lane[delivery] // by feed
	now         stream.Time
	// allowance is mergeBytes, except in tests.
	allowance int64
	// held times how long the input has been held back: by a feed that is far behind,
	// or by a destination that takes nothing.
	held lapse
	// delay is how far behind the clock a feed is meant to be.
	delay time.Duration
}

// delivery is the records of one call that a feed made to its output. If it has no
// topic, it is only the feed's promise to send nothing earlier than at.
type delivery struct {
	feed        int
	timestamped bool
	at          stream.Time
	topic       *stream.Log
	records     []proto.Message
	// cost goes back to allowance once the records are published.
	cost      int64
	allowance *semaphore.Weighted
}

func newFeedMerger(to destination) *feedMerger {
	return &feedMerger{
		to: to, publish: pipeline.WithNeighbours(to.Push), allowance: mergeBytes,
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
			m.noteProgress()
		}
		if err != nil {
			return err
		}
	}
}

var errFeedBehind = errors.New("a feed is working through a backlog, and the others wait for it")

// noteProgress is called each time that the destination's time has been advanced.
func (m *feedMerger) noteProgress() {
	if time.Since(m.now.UTC()) > m.delay+mergeLag && m.arrivals().Len() > 0 {
		m.held.report(errFeedBehind)
		return
	}
	m.held.report(nil)
	m.held.begin(nil) // until the next tick
}

// waiting returns how many records have arrived and are not published. It empties
// the lanes, so it is for after [feedMerger.drain].
func (m *feedMerger) waiting() (records int) {
	for _, lane := range m.lanes {
		lane.Promise(stream.Never)
	}
	timemerge.Pull(m.lanes, func(_ int, _ stream.Time, d delivery) { records += len(d.records) })
	return records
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
		if d.cost > 0 {
			d.allowance.Release(d.cost)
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
	merger *feedMerger
	feed   int
	saw    func([]proto.Message)
	// Send and SendAt fill different lanes, so each has an allowance.
	arrivals, timestamped *semaphore.Weighted
	// bounded is set once the feed is ready. Until then it must not block, because
	// nothing is published before every feed is ready.
	bounded atomic.Bool
}

// output returns a feed's output, which shows saw all that the feed sends.
func (m *feedMerger) output(feed int, saw func([]proto.Message)) *feedOutput {
	return &feedOutput{merger: m, feed: feed, saw: saw, arrivals: semaphore.NewWeighted(m.allowance), timestamped: semaphore.NewWeighted(m.allowance)}
}

func (p *feedOutput) Send(ctx context.Context, topic *stream.Log, records ...proto.Message) error {
	return p.deliver(ctx, delivery{topic: topic, records: slices.Clone(records), allowance: p.arrivals})
}

func (p *feedOutput) SendAt(ctx context.Context, at stream.Time, topic *stream.Log, records ...proto.Message) error {
	return p.deliver(ctx, delivery{timestamped: true, at: at, topic: topic, records: slices.Clone(records), allowance: p.timestamped})
}

func (p *feedOutput) Promise(ctx context.Context, t stream.Time) error {
	return p.deliver(ctx, delivery{timestamped: true, at: t})
}

func (p *feedOutput) deliver(ctx context.Context, d delivery) error {
	d.feed = p.feed
	p.saw(d.records)
	if d.topic != nil && p.bounded.Load() {
		// A delivery that is larger than the allowance waits until it is the only one.
		d.cost = min(memoryOf(d.records), p.merger.allowance)
		if err := d.allowance.Acquire(ctx, d.cost); err != nil {
			return err
		}
	}
	select {
	case p.merger.queue <- d:
		return nil
	case <-ctx.Done():
		if d.cost > 0 {
			d.allowance.Release(d.cost)
		}
		return ctx.Err()
	}
}

// memoryOf estimates the memory that a delivery of some records takes.
func memoryOf(records []proto.Message) int64 {
	size := (len(records) + 1) * recordOverhead
	for _, record := range records {
		if u, ok := record.(*schemas.Update); ok { // too many for proto.Size
			size += len(u.Withdrawn) + len(u.Announced) + len(u.Attributes)
		} else {
			size += proto.Size(record)
		}
	}
	return int64(size)
}
