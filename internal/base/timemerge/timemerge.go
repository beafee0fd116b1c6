// Package timemerge puts records from several ordered lanes into one order that
// does not depend on when they arrived.
package timemerge

import (
	"slices"

	"github.com/needle-bgp/needle/stream"
)

// Lane is a queue of items in time order, with a promise about those to come.
type Lane[T any] struct {
	// Soon, unless nil, is shown each item shortly before Pull yields it, in
	// batches. It must not keep the slice.
	Soon func([]T)

	times []stream.Time
	items []T
	head  int
	shown int // items from head on that Soon has seen
	mark  stream.Time
}

// soonBatch is enough for cache misses to overlap, and little enough for what
// they fetch to stay in the cache.
const soonBatch = 32

// Push queues an item. One that breaks the lane's promise is queued at the
// promised time instead, and reported as late.
func (l *Lane[T]) Push(at stream.Time, item T) (late bool) {
	late = at < l.mark
	l.Promise(at)
	if l.head > 0 && l.head >= len(l.items)/2 && len(l.items) == cap(l.items) {
		l.times, l.items, l.head = slices.Delete(l.times, 0, l.head), slices.Delete(l.items, 0, l.head), 0
	}
	l.times, l.items = append(l.times, l.mark), append(l.items, item)
	return late
}

func (l *Lane[T]) pop() T {
	if l.Soon != nil {
		if l.shown == 0 {
			l.shown = min(soonBatch, l.Len())
			l.Soon(l.items[l.head:][:l.shown])
		}
		l.shown--
	}
	var zero T
	item := l.items[l.head]
	l.items[l.head] = zero
	l.head++
	return item
}

// Promise says that nothing before t will be pushed. A promise of
// [stream.Never] closes the lane.
func (l *Lane[T]) Promise(t stream.Time) { l.mark = max(l.mark, t) }

// Skip discards the first n items.
func (l *Lane[T]) Skip(n int) { l.head += min(n, l.Len()) }

// Reopen forgets the promises of an empty lane.
func (l *Lane[T]) Reopen() { l.mark = 0 }

// Len returns the number of queued items.
func (l *Lane[T]) Len() int { return len(l.items) - l.head }

// front is the earliest time that the lane can still yield.
func (l *Lane[T]) front() stream.Time {
	if l.Len() > 0 {
		return l.times[l.head]
	}
	return l.mark
}

// Pull yields, by time and then by lane, every item that nothing can come
// before any more. It returns the watermark: no later call yields an item
// before it.
func Pull[T any](lanes []*Lane[T], yield func(lane int, at stream.Time, item T)) stream.Time {
	for {
		first, at := 0, stream.Never
		for i, l := range lanes {
			if front := l.front(); front < at {
				first, at = i, front
			}
		}
		if at == stream.Never || lanes[first].Len() == 0 {
			return at
		}
		l := lanes[first]
		for l.Len() > 0 && l.times[l.head] == at {
			yield(first, at, l.pop())
		}
	}
}
