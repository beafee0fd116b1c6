// Package local runs a graph in one process, passing records from stage to
// stage without encoding them.
package local

import (
	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/internal/merge"
)

// stepSize is how many input records are queued before the stages run.
const stepSize = 256

// Options configure a [Runtime].
type Options struct {
	// Partitions scales the partitioned stages; the default is 1. Results do not
	// depend on it.
	Partitions int
	// Durable prepares the runtime for [Runtime.Save].
	Durable bool
	// Output gets every record that a stage publishes.
	Output func(topic *stream.Log, at stream.Time, record proto.Message)
}

type lane = merge.Lane[proto.Message]

// Runtime runs a graph on the caller's goroutine.
type Runtime struct {
	opts    Options
	tasks   []*task // upstream first
	sources []*outlet
	now     stream.Time
	queued  int
	late    uint64
}

type task struct {
	stream.Instance
	name    string
	lanes   []*lane // one for each writer of each input
	inputs  []int   // by lane
	outlets []*outlet
}

// outlet is one writer's end of a topic.
type outlet struct {
	topic *stream.Log
	lanes [][]*lane // by partition, one for each reader
}

// New starts the graph's stages with empty state.
func New(g *stream.Graph, opts Options) *Runtime {
	opts.Partitions = max(opts.Partitions, 1)
	r := &Runtime{opts: opts}
	writers := map[*stream.Log][]*outlet{}
	open := func(topic *stream.Log) *outlet {
		o := &outlet{topic: topic, lanes: make([][]*lane, topic.Partitions(opts.Partitions))}
		writers[topic] = append(writers[topic], o)
		return o
	}
	for _, topic := range g.Topics() {
		if g.Writer(topic) == nil {
			r.sources = append(r.sources, open(topic))
		}
	}
	for _, stage := range g.Stages() {
		for p := range stage.Partitions(opts.Partitions) {
			t := r.start(stage, p)
			for input, topic := range stage.Inputs() {
				for _, o := range writers[topic] {
					l := &lane{}
					o.lanes[p] = append(o.lanes[p], l)
					t.lanes, t.inputs = append(t.lanes, l), append(t.inputs, input)
				}
			}
			for _, topic := range stage.Outputs() {
				t.outlets = append(t.outlets, open(topic))
			}
		}
	}
	return r
}

func (r *Runtime) start(stage *stream.Stage, partition int) *task {
	t := &task{name: taskName(stage, partition, r.opts.Partitions)}
	t.Instance = stage.Start(stream.Placement{
		Partition:  partition,
		Partitions: stage.Partitions(r.opts.Partitions),
		Durable:    r.opts.Durable,
		Publish: func(topic *stream.Log, at stream.Time, record proto.Message) {
			r.send(t.outlets, topic, at, record)
			if r.opts.Output != nil {
				r.opts.Output(topic, at, record)
			}
		},
	})
	r.tasks = append(r.tasks, t)
	return t
}

// Push publishes a record to one of the graph's input topics. A record that is
// older than the runtime's time is late: it is applied at that time instead.
func (r *Runtime) Push(topic *stream.Log, at stream.Time, record proto.Message) {
	if at < r.now {
		r.late++
	}
	r.now = max(r.now, at)
	r.send(r.sources, topic, r.now, record)
	if r.queued++; r.queued >= stepSize {
		r.Advance(r.now)
	}
}

// Late returns how many late records have been pushed.
func (r *Runtime) Late() uint64 { return r.late }

// Advance promises that no record before t will be pushed, and runs the stages
// as far as that allows.
func (r *Runtime) Advance(t stream.Time) {
	r.now, r.queued = max(r.now, t), 0
	promise(r.sources, r.now)
	for _, t := range r.tasks {
		mark := merge.Pull(t.lanes, func(lane int, at stream.Time, record proto.Message) {
			t.Apply(t.inputs[lane], at, record)
		})
		if mark == stream.Never {
			t.Drain()
		} else {
			t.Advance(mark)
		}
		promise(t.outlets, mark)
	}
}

// Drain ends the input and closes every window. Another input may follow, of
// any age.
func (r *Runtime) Drain() {
	r.Advance(stream.Never)
	r.now = 0
	for _, t := range r.tasks {
		for _, l := range t.lanes {
			l.Reopen()
		}
	}
}

func (r *Runtime) send(outlets []*outlet, topic *stream.Log, at stream.Time, record proto.Message) {
	for _, o := range outlets {
		switch {
		case o.topic != topic:
		case len(o.lanes) == 1: // spares the common case a closure
			o.push(0, at, record)
		default:
			topic.Split(record, r.opts.Partitions, func(p int, part proto.Message) { o.push(p, at, part) })
		}
	}
}

func (o *outlet) push(partition int, at stream.Time, record proto.Message) {
	for _, l := range o.lanes[partition] {
		l.Push(at, record)
	}
}

func promise(outlets []*outlet, t stream.Time) {
	for _, o := range outlets {
		for _, lanes := range o.lanes {
			for _, l := range lanes {
				l.Promise(t)
			}
		}
	}
}
