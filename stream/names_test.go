package stream_test

import (
	"strings"
	"testing"

	"github.com/needle-bgp/needle/stream"
)

func TestNamesThatWouldShareASavedKeyAreRefused(t *testing.T) {
	table := func(name string) stream.Processor {
		return func(t *stream.Task) { stream.NewTable[string, text](t, name) }
	}
	lists := func(name string) stream.Processor {
		return func(t *stream.Task) { stream.NewLists[string, text](t, name) }
	}
	timer := func(name string) stream.Processor {
		return func(t *stream.Task) { t.Timer(name, func() {}) }
	}
	onlyIfDurable := func(t *stream.Task) {
		if t.Durable() {
			table("a")(t)
		}
	}
	read := func(t *stream.Task) { stream.On(t, topic("in"), func(text) {}) }
	for _, c := range []struct {
		stage         string
		first, second stream.Processor
		want          string // empty if the names are fine
	}{
		{"s", table("a"), lists("a"), `stage s: two states are named "a"`},
		{"s", table("a"), onlyIfDurable, `two states are named "a"`},
		{"s", table("a"), table("a/b"), `states "a" and "a/b" would overwrite`},
		{"s", table("a/b"), table("a"), `states "a/b" and "a" would overwrite`},
		{"s", table("a"), table("clock"), `"clock", which is reserved`},
		{"s", table("a"), table("clock/a"), `"clock", which is reserved`},
		{"s", table("a"), table("#frame"), "reserved for the runtime"},
		{"s", timer("a"), timer("a"), `stage s: two timers are named "a"`},
		{"s", timer("a"), timer(""), "a timer has no name"},
		{"s/t", table("a"), table("b"), `stage "s/t" has a slash`},
		{"s", table("a"), timer("a"), ""},
		{"s", table("a"), table("ab"), ""},
		{"s", table("a/b"), table("a/c"), ""},
		{"s", timer("clock"), timer("clock/a"), ""},
	} {
		_, err := stream.NewGraph(stream.NewStage(c.stage, read, c.first, c.second))
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("got error %v, want %q", err, c.want)
		}
	}
}
