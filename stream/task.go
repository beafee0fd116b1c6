package stream

import (
	"slices"

	"google.golang.org/protobuf/proto"
)

// Processor sets an analysis up on a task, by declaring its inputs, outputs, state
// and timers. It is called for every task, and again after every restart. It must
// declare the same things each time, and do no I/O.
type Processor func(*Task)

// Task is one partition of one stage, as its processors see it.
type Task struct {
	placement Placement
	now       Time
	inputEnd  Time // Never until the input ends

	inputs      []*Log
	handlers    [][]func(proto.Message) // by input
	prefetchers map[*Log]func([]proto.Message)
	outputs     []*Log
	timers      []*Timer
	due         Time // no timer is due before this
	states      []namedState
	restored    []func()
	checks      []func() error
	shared      []any // at most one of each type
}

// On calls handle with each of the topic's records.
func On[M proto.Message](t *Task, topic Topic[M], handle func(M)) {
	i := slices.Index(t.inputs, topic.Log)
	if i < 0 {
		i = len(t.inputs)
		t.inputs = append(t.inputs, topic.Log)
		t.handlers = append(t.handlers, nil)
	}
	t.handlers[i] = append(t.handlers[i], func(record proto.Message) { handle(record.(M)) })
}

// Soon passes each small batch of the topic's records to prepare just before the
// batch is handled, so that a processor can prefetch memory. It only affects
// speed: prepare must change nothing, since a runtime need not call it. A second
// call for the same topic replaces the first.
func Soon[M proto.Message](t *Task, topic Topic[M], prepare func([]M)) {
	var batch []M
	t.prefetchers[topic.Log] = func(records []proto.Message) {
		for _, record := range records {
			batch = append(batch, record.(M))
		}
		prepare(batch)
		batch = slices.Delete(batch, 0, len(batch))
	}
}

// To returns a function that publishes a record to the topic, stamped with the
// task's time.
func To[M proto.Message](t *Task, topic Topic[M]) func(M) {
	if !slices.Contains(t.outputs, topic.Log) {
		t.outputs = append(t.outputs, topic.Log)
	}
	return func(record M) { t.placement.Publish(topic.Log, t.now, record) }
}

// Shared returns the task's one value of type T, which the first caller builds.
// It lets the processors of a stage keep one copy of something they all need.
func Shared[T any](t *Task, build func() T) T {
	for _, value := range t.shared {
		if found, ok := value.(T); ok {
			return found
		}
	}
	value := build()
	t.shared = append(t.shared, value)
	return value
}

// Now returns the event time of the record or timer being handled.
func (t *Task) Now() Time { return t.now }

// Partition returns which partition the task handles, and how many there are.
func (t *Task) Partition() (index, count int) { return t.placement.Partition, t.placement.Partitions }

// Draining reports whether the input has ended, and the task's time is running on
// only to close the open windows. A processor must not take the lack of records in
// that time for a silent feed.
func (t *Task) Draining() bool { return t.now > t.inputEnd }

// Durable reports whether the task's state will be saved. If not, a [State]
// need not keep track of what has changed.
func (t *Task) Durable() bool { return t.placement.Durable }

// Timer calls a function when event time reaches a deadline. Its deadline is
// part of the task's state.
type Timer struct {
	task *Task
	name string
	due  Time
	fire func()
}

// Timer declares a timer, which does nothing until [Timer.By] sets it. Its
// deadline is saved under the name, which must not be empty or be that of another
// timer in the stage.
//
// Timers that are due together fire in the order of their declaration. A timer
// that sets itself again must stop doing so when it has no work left, or a drain
// never ends.
func (t *Task) Timer(name string, fire func()) *Timer {
	timer := &Timer{task: t, name: name, due: Never, fire: fire}
	t.timers = append(t.timers, timer)
	return timer
}

// By sets the timer to fire at deadline, unless it is already set for an earlier
// time. A deadline that is not in the future counts as the next instant. Once it
// has fired, the timer is no longer set.
func (t *Timer) By(deadline Time) {
	t.due = min(t.due, max(deadline, t.task.now.After()))
	t.task.due = min(t.task.due, t.due)
}

// fireUntil fires, in order, every timer that is due by limit.
func (t *Task) fireUntil(limit Time) {
	for t.due <= limit && t.due != Never {
		t.now = t.due
		for _, timer := range t.timers {
			if timer.due == t.now {
				timer.due = Never
				timer.fire()
			}
		}
		t.due = Never
		for _, timer := range t.timers {
			t.due = min(t.due, timer.due)
		}
	}
}
