package local

import (
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/base/timemerge"
	"github.com/needle-bgp/needle/stream"
)

// task is one partition of a stage.
type task struct {
	stream.Instance
	name string
	// There is a lane for each writer of each input.
	lanes          []*timemerge.Lane[proto.Message]
	inputs, queues []int // by lane
	outlets        []*outlet
	step           *step // that is passing through
	reached        func(stream.Time)
}

func startTask(stage *stream.Stage, partition int, opts Options) *task {
	n := stage.Partitions(opts.scale(stage.Inputs()[0]))
	t := &task{name: fmt.Sprintf("%s.%d.%d", stage.Name, partition, n)}
	t.reached = func(mark stream.Time) {
		if opts.Reached != nil {
			opts.Reached(stage, partition, mark)
		}
	}
	t.Instance = stage.Start(stream.Placement{
		Partition: partition, Partitions: n, Durable: opts.Durable,
		Publish: func(topic *stream.Log, at stream.Time, record proto.Message) {
			t.step.send(t.outlets, topic, at, record)
		},
	})
	return t
}

func (t *task) listen(input, queue int) {
	t.lanes = append(t.lanes, &timemerge.Lane[proto.Message]{Soon: t.Soon(input)})
	t.inputs, t.queues = append(t.inputs, input), append(t.queues, queue)
}

func (t *task) run(s *step) {
	t.step = s
	t.EndAt(s.ended)
	for i, lane := range t.lanes {
		q := &s.queues[t.queues[i]]
		for _, r := range q.records {
			lane.Push(r.at, r.value)
		}
		lane.Promise(q.mark)
	}
	mark := timemerge.Pull(t.lanes, func(lane int, at stream.Time, record proto.Message) {
		t.Apply(t.inputs[lane], at, record)
	})
	switch {
	case mark == stream.Never:
		t.Drain()
		for _, lane := range t.lanes {
			lane.Reopen()
		}
	case s.put != nil:
		// The timers at the mark are left for later. What they publish could not be
		// delivered yet, and records between stages are not saved.
		t.Advance(mark - 1)
		t.Save(func(key string, value []byte) { s.put(t.name+"/"+key, value) })
	default:
		t.Advance(mark)
	}
	s.promise(t.outlets, mark)
	t.reached(mark)
}
