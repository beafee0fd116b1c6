package local

import (
	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/stream"
)

const (
	// stepSize is how many input records make a step: enough that a task finds its
	// own state in the cache for most of them.
	stepSize = 12288
	// Push waits once this many records or steps are in flight. Steps have their own
	// limit because a live system starts ten a second, however little is in them.
	inputsInFlight = 6 * stepSize
	stepsInFlight  = 300
	// spareSteps is how many finished steps keep their memory for reuse.
	spareSteps = 8
)

// topicWriter is how one task, or the caller of Push, writes one topic. In each
// step it has one queue for each partition, starting at index first.
type topicWriter struct {
	topic             *stream.Log
	first, partitions int
	// split sends the parts of a record to queues, stamped with at.
	split  func(proto.Message)
	queues []queue
	at     stream.Time
}

func newTopicWriter(topic *stream.Log, first, scale int) *topicWriter {
	o := &topicWriter{topic: topic, first: first, partitions: topic.Partitions(scale)}
	o.split = topic.Splitter(scale, func(p int, part proto.Message) { o.queues[p].add(o.at, part) })
	return o
}

// step is a batch of input, together with all that the tasks publish because of
// it.
type step struct {
	queues    []queue
	published []record
	inputs    int // records
	// inputEnd is the time at which the input ended, or Never if more may follow.
	inputEnd stream.Time
	// put takes the tasks' state, if the step is a checkpoint.
	put  func(key string, value []byte)
	done func() error
	// passed has a channel for each task and one for the output, closed once the
	// step has been there.
	passed []chan struct{}
	// failed is set, or inherited from the step before, once the output fails.
	failed error
}

// queue is what one writer sends to one partition in one step.
type queue struct {
	records   []record
	watermark stream.Time
}

type record struct {
	topic *stream.Log
	at    stream.Time
	value proto.Message
}

func (s *step) send(writers []*topicWriter, topic *stream.Log, at stream.Time, value proto.Message) {
	s.published = append(s.published, record{topic, at, value})
	for _, o := range writers {
		switch {
		case o.topic != topic:
		case o.partitions == 1:
			s.queues[o.first].add(at, value)
		default:
			o.queues, o.at = s.queues[o.first:], at
			o.split(value)
		}
	}
}

func (q *queue) add(at stream.Time, value proto.Message) {
	q.records = append(q.records, record{at: at, value: value})
}

func (s *step) setWatermark(writers []*topicWriter, t stream.Time) {
	for _, o := range writers {
		for p := range o.partitions {
			s.queues[o.first+p].watermark = t
		}
	}
}

// start passes the step through the tasks on a new goroutine, always behind the
// step before it. If no step is in flight, before is nil and failed is the error
// of the earlier steps.
func (s *step) start(before *step, failed error, tasks []*task, output func(*stream.Log, stream.Time, proto.Message) error) {
	s.passed = make([]chan struct{}, len(tasks)+1)
	for i := range s.passed {
		s.passed[i] = make(chan struct{})
	}
	go func() {
		for i, t := range tasks {
			if before != nil {
				<-before.passed[i]
			}
			t.run(s)
			close(s.passed[i])
		}
		if before != nil {
			failed = before.wait()
		}
		s.finish(failed, output)
	}()
}

func (s *step) finish(err error, output func(*stream.Log, stream.Time, proto.Message) error) {
	for i := 0; i < len(s.published) && output != nil && err == nil; i++ {
		err = output(s.published[i].topic, s.published[i].at, s.published[i].value)
	}
	if err == nil && s.done != nil {
		err = s.done()
	}
	s.published = reusable(s.published)
	for i := range s.queues {
		s.queues[i].records = reusable(s.queues[i].records)
	}
	s.put, s.done, s.failed = nil, nil, err
	close(s.passed[len(s.passed)-1])
}

func (s *step) finished() bool {
	select {
	case <-s.passed[len(s.passed)-1]:
		return true
	default:
		return false
	}
}

func (s *step) wait() error {
	<-s.passed[len(s.passed)-1]
	return s.failed
}

// reusable empties a list and keeps its memory, unless a burst has made it very
// large.
func reusable(records []record) []record {
	if cap(records) > 4*stepSize {
		return nil
	}
	clear(records)
	return records[:0]
}
