// Package merge puts records from several ordered lanes into one order that
// does not depend on when they arrived.
package merge

import "github.com/needle-bgp/needle/stream"

// Lane is a queue of items in time order, with a promise about those to come.
type Lane[T any] struct {
	queue []entry[T]
	head  int
	mark  stream.Time
}

type entry[T any] struct {
	at   stream.Time
	item T
}

// Push queues an item. One that breaks the lane's promise is queued at the
// promised time instead, and reported as late.
func (l *Lane[T]) Push(at stream.Time, item T) (late bool) {
	late = at < l.mark
	l.Promise(at)
	if l.head > 0 && l.head >= len(l.queue)/2 && len(l.queue) == cap(l.queue) {
		n := copy(l.queue, l.queue[l.head:])
		clear(l.queue[n:])
		l.queue, l.head = l.queue[:n], 0
	}
	l.queue = append(l.queue, entry[T]{l.mark, item})
	return late
}

// Promise says that nothing before t will be pushed. A promise of
// [stream.Never] closes the lane.
func (l *Lane[T]) Promise(t stream.Time) { l.mark = max(l.mark, t) }

// Skip discards the first n items.
func (l *Lane[T]) Skip(n int) { l.head += min(n, l.Len()) }

// Reopen forgets the promises of an empty lane.
func (l *Lane[T]) Reopen() { l.mark = 0 }

// Len returns the number of queued items.
func (l *Lane[T]) Len() int { return len(l.queue) - l.head }

// front is the earliest time that the lane can still yield.
func (l *Lane[T]) front() stream.Time {
	if l.Len() > 0 {
		return l.queue[l.head].at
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
		for l.Len() > 0 && l.queue[l.head].at == at {
			item := l.queue[l.head].item
			l.queue[l.head] = entry[T]{}
			l.head++
			yield(first, at, item)
		}
	}
}
