package openbmp

import (
	"container/heap"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/needle-bgp/needle/stream"
)

// message is a Kafka record on its way out.
type message struct {
	envelope
	record *kgo.Record
}

// overhead is roughly what a waiting message takes beside its bytes.
const overhead = 400

func (m message) size() int { return len(m.record.Value) + overhead }

// lane is one partition. Its messages keep their order, whatever their times.
type lane struct {
	topic     string
	partition int32
	collector string

	queue []message
	// last is the time of the newest message, and no later one's is earlier.
	last stream.Time
	// behind says that the broker had more when the partition was last fetched.
	behind bool
	// fetched is the consumer's idle clock at that moment.
	fetched time.Duration
}

// reorder merges lanes by time.
type reorder struct {
	waiting laneHeap // those with a queue
	size    int
}

func (r *reorder) add(l *lane, m message) {
	l.last = max(l.last, m.time)
	m.time = l.last
	r.size += m.size()
	if l.queue = append(l.queue, m); len(l.queue) == 1 {
		heap.Push(&r.waiting, l)
	}
}

// next removes the oldest message, unless it is later than limit.
func (r *reorder) next(limit stream.Time) (_ *lane, _ message, ok bool) {
	if len(r.waiting) == 0 || r.waiting[0].queue[0].time > limit {
		return nil, message{}, false
	}
	l := r.waiting[0]
	m := l.queue[0]
	l.queue[0] = message{}
	r.size -= m.size()
	if l.queue = l.queue[1:]; len(l.queue) == 0 {
		heap.Pop(&r.waiting)
	} else {
		heap.Fix(&r.waiting, 0)
	}
	return l, m, true
}

type laneHeap []*lane

func (h *laneHeap) Len() int           { return len(*h) }
func (h *laneHeap) Less(i, j int) bool { return (*h)[i].queue[0].time < (*h)[j].queue[0].time }
func (h *laneHeap) Swap(i, j int)      { (*h)[i], (*h)[j] = (*h)[j], (*h)[i] }
func (h *laneHeap) Push(l any)         { *h = append(*h, l.(*lane)) }

func (h *laneHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
