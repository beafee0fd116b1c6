package buddy

import (
	"cmp"
	"iter"
	"slices"

	"github.com/needle-bgp/needle/stream"
)

// queue holds the keys of rows that expire, in the order of their deadlines. It
// is not stored but rebuilt from the rows, and may name rows that have since
// gone or been renewed.
type queue[K stream.Key] struct {
	timer *stream.Timer
	items []deadline[K]
}

type deadline[K stream.Key] struct {
	at  stream.Time
	key K
}

// add takes a deadline that is no earlier than any in the queue, unless sort is
// called afterwards.
func (q *queue[K]) add(at stream.Time, key K) {
	q.items = append(q.items, deadline[K]{at, key})
	q.timer.By(at)
}

func (q *queue[K]) sort() {
	slices.SortStableFunc(q.items, func(a, b deadline[K]) int { return cmp.Compare(a.at, b.at) })
}

// due removes and yields the keys whose time has come.
func (q *queue[K]) due(now stream.Time) iter.Seq[K] {
	return func(yield func(K) bool) {
		for more := true; more && len(q.items) > 0 && q.items[0].at <= now; {
			key := q.items[0].key
			q.items = q.items[1:]
			more = yield(key)
		}
		if len(q.items) > 0 {
			q.timer.By(q.items[0].at)
		}
	}
}
