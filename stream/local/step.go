package local

import (
	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/stream"
)

const (
	// stepSize is how many input records make a step.
	stepSize      = 2048
	stepsInFlight = 16
)

// outlet is one writer's end of a topic: a run of a step's queues.
type outlet struct {
	topic             *stream.Log
	first, partitions int
}

// step is some input, and all that the tasks publish because of it.
type step struct {
	queues    []queue
	published []record
	// ended is when the input did, if it does with this step.
	ended stream.Time
	// saving leaves the timers at the step's mark for later. What they publish
	// could not be delivered yet, and records between stages are not saved.
	saving bool
	// passed has a channel for each task and one for the output, closed once the
	// step has been there.
	passed []chan struct{}
	// failed is set, or inherited from the step before, once the output fails.
	failed *error
}

// queue is what one writer sends to one partition in one step.
type queue struct {
	records []record
	mark    stream.Time
}

type record struct {
	topic *stream.Log
	at    stream.Time
	value proto.Message
}

func newStep(queues, tasks int) *step {
	s := &step{queues: make([]queue, queues), passed: make([]chan struct{}, tasks+1), failed: new(error)}
	for i := range s.passed {
		s.passed[i] = make(chan struct{})
		close(s.passed[i])
	}
	return s
}

func (s *step) send(outlets []*outlet, topic *stream.Log, at stream.Time, value proto.Message) {
	s.published = append(s.published, record{topic, at, value})
	for _, o := range outlets {
		switch {
		case o.topic != topic:
		case o.partitions == 1: // spares the common case a closure
			s.queues[o.first].add(at, value)
		default:
			topic.Split(value, o.partitions, func(p int, part proto.Message) { s.queues[o.first+p].add(at, part) })
		}
	}
}

func (q *queue) add(at stream.Time, value proto.Message) {
	q.records = append(q.records, record{at: at, value: value})
}

func (s *step) promise(outlets []*outlet, t stream.Time) {
	for _, o := range outlets {
		for p := range o.partitions {
			s.queues[o.first+p].mark = t
		}
	}
}

func (s *step) start(before *step, tasks []*task, output func(*stream.Log, stream.Time, proto.Message) error) {
	ahead, failedAhead := before.passed, before.failed
	s.passed, s.failed = make([]chan struct{}, len(ahead)), new(error)
	for i := range s.passed {
		s.passed[i] = make(chan struct{})
	}
	passed, failed := s.passed, s.failed
	go func() {
		for i, t := range tasks {
			<-ahead[i]
			t.run(s)
			close(passed[i])
		}
		<-ahead[len(tasks)]
		*failed = *failedAhead
		for i := 0; i < len(s.published) && output != nil && *failed == nil; i++ {
			*failed = output(s.published[i].topic, s.published[i].at, s.published[i].value)
		}
		s.published = emptied(s.published)
		for i := range s.queues {
			s.queues[i].records = emptied(s.queues[i].records)
		}
		close(passed[len(tasks)])
	}()
}

func (s *step) wait() error {
	<-s.passed[len(s.passed)-1]
	return *s.failed
}

// emptied keeps a list's memory for reuse, unless a burst has swollen it.
func emptied(records []record) []record {
	if cap(records) > 8*stepSize {
		return nil
	}
	clear(records)
	return records[:0]
}
