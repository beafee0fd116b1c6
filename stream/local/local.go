// Package local runs a graph in one process, passing records from stage to
// stage without encoding them.
package local

import (
	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/stream"
)

// Options configure a [Runtime].
type Options struct {
	// Partitions scales the partitioned stages; the default is 1. Results do not
	// depend on it.
	Partitions int
	// Durable prepares the runtime for [Runtime.Save].
	Durable bool
	// Output gets every record that is pushed or published, one at a time but on
	// goroutines of the runtime's. After an error it is not called again.
	Output func(topic *stream.Log, at stream.Time, record proto.Message) error
}

// Runtime runs a graph. Its methods are for one goroutine, and it has nothing
// running once Advance, Drain or Save has returned.
//
// Input is cut into steps. Each step passes through every task in turn, on a
// goroutine of its own and never overtaking the step before it, so the stages
// work in parallel and the results are as if they did not.
type Runtime struct {
	opts    Options
	tasks   []*task // upstream first
	sources []*outlet
	queues  int // one for each partition of each outlet

	steps  [stepsInFlight]*step
	next   int // the step being filled
	filled int
	now    stream.Time
	late   uint64
	// err is Output's, as of the last step that has been waited for.
	err error
}

// New starts the graph's stages with empty state.
func New(g *stream.Graph, opts Options) *Runtime {
	opts.Partitions = max(opts.Partitions, 1)
	r := &Runtime{opts: opts}
	writers := map[*stream.Log][]*outlet{}
	open := func(topic *stream.Log) *outlet {
		o := &outlet{topic: topic, first: r.queues, partitions: topic.Partitions(opts.Partitions)}
		r.queues += o.partitions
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
			t := startTask(stage, p, opts)
			for input, topic := range stage.Inputs() {
				for _, o := range writers[topic] {
					t.listen(input, o.first+p)
				}
			}
			for _, topic := range stage.Outputs() {
				t.outlets = append(t.outlets, open(topic))
			}
			r.tasks = append(r.tasks, t)
		}
	}
	for i := range r.steps {
		r.steps[i] = newStep(r.queues, len(r.tasks))
	}
	return r
}

// Push publishes a record to one of the graph's input topics. A record that is
// older than the runtime's time is late: it is applied at that time instead.
// The error is one that Output returned for an earlier record.
func (r *Runtime) Push(topic *stream.Log, at stream.Time, record proto.Message) error {
	r.stamp(at)
	r.steps[r.next].send(r.sources, topic, r.now, record)
	return r.pushed()
}

// PushPart is Push for a record that has been split already. Output does not
// get it.
func (r *Runtime) PushPart(topic *stream.Log, partition int, at stream.Time, record proto.Message) error {
	r.stamp(at)
	for _, o := range r.sources {
		if o.topic == topic {
			r.steps[r.next].queues[o.first+partition].add(r.now, record)
		}
	}
	return r.pushed()
}

func (r *Runtime) stamp(at stream.Time) {
	if at < r.now {
		r.late++
	}
	r.now = max(r.now, at)
}

func (r *Runtime) pushed() error {
	if r.filled++; r.filled >= stepSize {
		r.launch(r.now)
	}
	return r.err
}

// Now returns the latest time that has been pushed, promised or restored.
func (r *Runtime) Now() stream.Time { return r.now }

// Late returns how many late records have been pushed.
func (r *Runtime) Late() uint64 { return r.late }

// Advance promises that no record before t will be pushed, and runs the stages
// as far as that allows. The error is Output's.
func (r *Runtime) Advance(t stream.Time) error {
	r.now = max(r.now, t)
	r.wait(r.launch(r.now))
	return r.err
}

// Drain ends the input and closes every window. Another input may follow, of
// any age.
func (r *Runtime) Drain() error {
	r.wait(r.launch(stream.Never))
	r.now = 0
	return r.err
}

// launch sends the step being filled on its way.
func (r *Runtime) launch(mark stream.Time) *step {
	s, before := r.steps[r.next], r.steps[(r.next+stepsInFlight-1)%stepsInFlight]
	s.promise(r.sources, mark)
	if s.ended = stream.Never; mark == stream.Never {
		s.ended = r.now
	}
	s.start(before, r.tasks, r.opts.Output)
	r.next, r.filled = (r.next+1)%stepsInFlight, 0
	r.wait(r.steps[r.next])
	return s
}

func (r *Runtime) wait(s *step) {
	if err := s.wait(); err != nil {
		r.err = err
	}
}
