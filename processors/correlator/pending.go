package correlator

import (
	"cmp"
	"encoding/binary"
	"slices"
	"time"

	"github.com/needle-bgp/needle/processors/internal/cause"
	"github.com/needle-bgp/needle/processors/internal/meter"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// class is a category and a transition: what the events of a cluster share.
type class int64

const (
	transitions       = 4
	classes     class = 8 * transitions
)

func classOf(category schemas.Category, transition schemas.Transition) class {
	return class(uint32(category)*transitions+uint32(transition)) % classes
}

func (c class) category() schemas.Category { return schemas.Category(c / transitions) }

// bucketWidth is the span of start times that are stored together, and how often
// they are checked for a provisional report.
const bucketWidth = 10 * time.Second

// pending holds the events that have ended and are not yet in a cluster.
type pending struct {
	meter      *meter.Meter
	generation int
	events     *stream.Lists[int64, *schemas.Event] // by bucket start plus class
	buckets    [classes][]bucket                    // in time order
}

type bucket struct {
	from     stream.Time
	earliest stream.Time
	units    uint64
}

func newPending(t *stream.Task, m *meter.Meter) *pending {
	p := &pending{meter: m, events: stream.NewLists[int64, *schemas.Event](t, "pending")}
	t.Restored(p.reindex)
	return p
}

func (p *pending) add(e *schemas.Event) { p.events.Append(p.index(e), e) }

// index counts an event in its bucket, and returns the bucket's key.
func (p *pending) index(e *schemas.Event) int64 {
	class, start := classOf(e.Category, e.Transition), stream.Time(e.Start)
	from := start.Floor(bucketWidth)
	i, found := slices.BinarySearchFunc(p.buckets[class], from, func(b bucket, t stream.Time) int { return cmp.Compare(b.from, t) })
	if !found {
		p.buckets[class] = slices.Insert(p.buckets[class], i, bucket{from: from, earliest: start})
	}
	b := &p.buckets[class][i]
	b.earliest, b.units = min(b.earliest, start), b.units+p.meter.Units(e.Prefix)
	return b.key(class)
}

func (b bucket) key(c class) int64 { return int64(b.from) + int64(c) }

func (p *pending) reindex() {
	p.buckets, p.generation = [classes][]bucket{}, p.meter.Generation()
	for _, key := range p.events.Keys() {
		for _, e := range p.events.Get(key) {
			p.index(e)
		}
	}
}

// weighed returns a class's buckets, with their units up to date.
func (p *pending) weighed(c class) []bucket {
	if p.generation != p.meter.Generation() {
		p.reindex()
	}
	return p.buckets[c]
}

func (p *pending) earliest(c class) (stream.Time, bool) {
	if len(p.buckets[c]) == 0 {
		return 0, false
	}
	return p.buckets[c][0].earliest, true
}

// take removes and returns a class's events that start by a time.
func (p *pending) take(c class, until stream.Time) []*schemas.Event {
	var events []*schemas.Event
	for len(p.buckets[c]) > 0 && p.buckets[c][0].earliest <= until {
		events = append(events, p.events.Take(p.buckets[c][0].key(c))...)
		p.buckets[c] = slices.Delete(p.buckets[c], 0, 1)
	}
	sortEvents(events)
	for events[len(events)-1].Start > int64(until) {
		p.add(events[len(events)-1])
		events = events[:len(events)-1]
	}
	return events
}

// peek returns the events of some of a class's buckets.
func (p *pending) peek(c class, buckets []bucket) []*schemas.Event {
	var events []*schemas.Event
	for _, b := range buckets {
		events = append(events, p.events.Get(b.key(c))...)
	}
	sortEvents(events)
	return events
}

// sortEvents makes the order of events independent of how they arrived.
func sortEvents(events []*schemas.Event) {
	// Comparing the events themselves would miss the cache at every step.
	type sortable struct {
		start      int64
		head, tail uint64 // of the prefix
		event      *schemas.Event
	}
	keys := make([]sortable, len(events))
	for i, e := range cause.Each(events) {
		var text [16]byte
		copy(text[:], e.Prefix)
		keys[i] = sortable{e.Start, binary.BigEndian.Uint64(text[:]), binary.BigEndian.Uint64(text[8:]), e}
	}
	slices.SortFunc(keys, func(a, b sortable) int {
		switch {
		case a.start != b.start:
			return cmp.Compare(a.start, b.start)
		case a.head != b.head:
			return cmp.Compare(a.head, b.head)
		case a.tail != b.tail:
			return cmp.Compare(a.tail, b.tail)
		}
		return cmp.Compare(a.event.Prefix, b.event.Prefix)
	})
	for i, k := range keys {
		events[i] = k.event
	}
}
