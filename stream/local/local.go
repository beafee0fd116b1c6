// Package local runs a graph in one process, passing records from stage to
// stage without encoding them.
package local

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/stream"
)

// Options configure a [Runtime].
type Options struct {
	// Partitions scales the partitioned stages; the default is 1. Results do not
	// depend on it.
	Partitions int
	// Whole lists topics that keep one partition all the same. It must name all of
	// a stage's inputs, or none.
	Whole []*stream.Log
	// Durable prepares the runtime for [Runtime.Save].
	Durable bool
	// Output gets every record that is pushed or published, one at a time but on
	// goroutines of the runtime's. After an error it is not called again.
	Output func(topic *stream.Log, at stream.Time, record proto.Message) error
	// Reached hears each task's watermark. Tasks call it concurrently.
	Reached func(stage *stream.Stage, partition int, mark stream.Time)
}

func (o Options) scale(topic *stream.Log) int {
	if slices.Contains(o.Whole, topic) {
		return 1
	}
	return max(o.Partitions, 1)
}

// Runtime runs a graph. Its methods are for one goroutine, and it has nothing
// running once Advance, Drain or Save has returned.
//
// Input is cut into steps. Each step passes through every task in turn, on a
// goroutine of its own and never overtaking the step before it, so the stages
// work in parallel and the results are as if they did not. A busy task delays
// those after it, but not those before it until the limits in flight are reached.
type Runtime struct {
	opts    Options
	tasks   []*task // upstream first
	sources []*outlet
	queues  int // one for each partition of each outlet

	filling       *step
	flying, spare []*step // oldest first
	now           stream.Time
	late          uint64
	// err is Output's, as of the last step that has been waited for.
	err error
}

// New starts the graph's stages with empty state.
func New(g *stream.Graph, opts Options) *Runtime {
	r := &Runtime{opts: opts}
	writers := map[*stream.Log][]*outlet{}
	open := func(topic *stream.Log) *outlet {
		o := newOutlet(topic, r.queues, opts.scale(topic))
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
		for p := range stage.Partitions(opts.scale(stage.Inputs()[0])) {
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
	r.filling = r.newStep()
	return r
}

// Push publishes a record to one of the graph's input topics. A record that is
// older than the runtime's time is late: it is applied at that time instead.
// The error is one that Output returned for an earlier record.
func (r *Runtime) Push(topic *stream.Log, at stream.Time, record proto.Message) error {
	r.stamp(at)
	r.filling.send(r.sources, topic, r.now, record)
	return r.pushed()
}

// PushPart is Push for a record that has been split already. Output does not
// get it.
func (r *Runtime) PushPart(topic *stream.Log, partition int, at stream.Time, record proto.Message) error {
	r.stamp(at)
	for _, o := range r.sources {
		if o.topic == topic {
			r.filling.queues[o.first+partition].add(r.now, record)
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
	if r.filling.inputs++; r.filling.inputs >= stepSize {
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
	r.StartAdvance(t, nil)
	return r.wait(0)
}

// StartAdvance is Advance without the wait. Done, unless nil, is called like
// Output once that has had every record before t, and its error counts as
// Output's.
func (r *Runtime) StartAdvance(t stream.Time, done func() error) {
	r.now, r.filling.done = max(r.now, t), done
	r.launch(r.now)
}

// Err returns an error that Output has returned for an earlier record.
func (r *Runtime) Err() error { return r.err }

// Drain ends the input and closes every window. Another input may follow, of
// any age.
func (r *Runtime) Drain() error {
	r.filling.ended = r.now
	r.launch(stream.Never)
	r.now = 0
	return r.wait(0)
}

// launch sends the step being filled on its way.
func (r *Runtime) launch(mark stream.Time) {
	s := r.filling
	s.promise(r.sources, mark)
	var before *step
	if n := len(r.flying); n > 0 {
		before = r.flying[n-1]
	}
	s.start(before, r.err, r.tasks, r.opts.Output)
	r.flying = append(r.flying, s)

	keep, inputs := 0, 0
	for _, s := range slices.Backward(r.flying) {
		if inputs += s.inputs; inputs > inputsInFlight || keep == stepsInFlight || s.finished() {
			break
		}
		keep++
	}
	_ = r.wait(keep) // r.err has it
	r.filling = r.newStep()
}

// wait returns when at most n steps are in flight.
func (r *Runtime) wait(n int) error {
	over := r.flying[:len(r.flying)-n]
	for _, s := range over {
		r.err = s.wait()
	}
	r.spare = append(r.spare, over[:min(len(over), spareSteps-len(r.spare))]...)
	r.flying = slices.Delete(r.flying, 0, len(over))
	return r.err
}

func (r *Runtime) newStep() *step {
	s := &step{ended: stream.Never}
	if n := len(r.spare); n > 0 {
		s.queues, s.published = r.spare[n-1].queues, r.spare[n-1].published
		r.spare = slices.Delete(r.spare, n-1, n)
	} else {
		s.queues = make([]queue, r.queues)
	}
	return s
}
