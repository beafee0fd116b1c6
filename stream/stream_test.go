package stream_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/needle-bgp/needle/stream"
)

type text = *wrapperspb.StringValue

func topic(name string) stream.Topic[text] {
	return stream.NewTopic(stream.TopicConfig[text]{Name: name})
}

// store is a runtime's view of saved state.
type store map[string][]byte

func (s store) put(key string, value []byte) {
	if s[key] = value; value == nil {
		delete(s, key)
	}
}

func start(p stream.Processor) stream.Instance {
	return stream.NewStage("test", p).Start(stream.Placement{Partitions: 1, Durable: true})
}

// alarms has two timers, and logs all that happens to it.
type alarms struct {
	stream.Instance
	first, second *stream.Timer
	log           []string
}

func newAlarms() *alarms {
	a := &alarms{}
	a.Instance = start(func(t *stream.Task) {
		note := func(what string) {
			if t.Draining() {
				what += "(draining)"
			}
			a.log = append(a.log, fmt.Sprintf("%s@%d", what, t.Now()))
		}
		a.first = t.Timer("first", func() { note("first") })
		a.second = t.Timer("second", func() { note("second") })
		stream.On(t, topic("in"), func(record text) { note(record.Value) })
	})
	return a
}

func TestTimers(t *testing.T) {
	for name, c := range map[string]struct {
		do   func(*alarms)
		want string
	}{
		"fire in time order": {func(a *alarms) { a.first.By(7); a.second.By(5); a.Advance(9) }, "second@5 first@7"},
		"tie as declared":    {func(a *alarms) { a.second.By(5); a.first.By(5); a.Advance(5) }, "first@5 second@5"},
		"wait until due":     {func(a *alarms) { a.first.By(5); a.second.By(4); a.Advance(4) }, "second@4"},
		"keep the earliest":  {func(a *alarms) { a.first.By(7); a.first.By(5); a.first.By(6); a.Advance(9) }, "first@5"},
		"precede records":    {func(a *alarms) { a.first.By(5); a.Apply(0, 5, wrapperspb.String("record")) }, "first@5 record@5"},
		"never go back":      {func(a *alarms) { a.Advance(5); a.first.By(2); a.Advance(9) }, "first@6"},
		"know of the end":    {func(a *alarms) { a.first.By(5); a.second.By(6); a.EndAt(5); a.Drain() }, "first@5 second(draining)@6"},
		"start over":         {func(a *alarms) { a.Advance(9); a.EndAt(1); a.Drain(); a.first.By(2); a.Advance(2) }, "first@2"},
	} {
		a := newAlarms()
		c.do(a)
		if got := strings.Join(a.log, " "); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestClockAndTimersAreRestored(t *testing.T) {
	before, after, saved := newAlarms(), newAlarms(), store{}
	before.first.By(20)
	before.Advance(10)
	before.Save(saved.put)
	if err := after.Restore(saved); err != nil {
		t.Fatal(err)
	}
	after.second.By(0)
	after.Advance(30)
	if want := []string{"second@11", "first@20"}; !slices.Equal(after.log, want) {
		t.Errorf("got %v, want %v", after.log, want)
	}
}

func TestGraphRefusesStagesThatDoNotFit(t *testing.T) {
	a, b, c := topic("a"), topic("b"), topic("c")
	split := stream.NewTopic(stream.TopicConfig[text]{Name: "split", Split: func(text, int, func(int, text)) {}})
	stage := func(name string, out stream.Topic[text], in ...stream.Topic[text]) *stream.Stage {
		return stream.NewStage(name, func(t *stream.Task) {
			publish := stream.To(t, out)
			for _, topic := range in {
				stream.On(t, topic, publish)
			}
		})
	}
	for want, stages := range map[string][]*stream.Stage{
		"two stages are named x":   {stage("x", b, a), stage("x", c, b)},
		"x reads no topic":         {stage("x", a)},
		"x reads a and split, but": {stage("x", b, a, split)},
		"x writes a":               {stage("x", a, a)},
		"y writes a":               {stage("x", b, a), stage("y", a, b)},
		"y writes b":               {stage("x", b, a), stage("y", b, c)},
	} {
		if _, err := stream.NewGraph(stages...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	x := stage("x", b, a)
	g, err := stream.NewGraph(x, stage("y", c, a, b))
	if err != nil {
		t.Fatal(err)
	}
	if g.Writer(a.Log) != nil || g.Writer(b.Log) != x || !slices.Equal(g.Topics(), []*stream.Log{a.Log, b.Log, c.Log}) {
		t.Errorf("the graph has topics %v, or the wrong writers", g.Topics())
	}
}

func equal(a, b text) bool { return proto.Equal(a, b) }
