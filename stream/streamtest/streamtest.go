// Package streamtest runs processors in a test: push records, move the clock,
// restart, and look at what was published.
package streamtest

import (
	"fmt"
	"sync"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/local"
)

// Harness runs stages on the local runtime. Everything that they publish is
// encoded and decoded again, as it would be on Kafka.
type Harness struct {
	tb         testing.TB
	graph      *stream.Graph
	partitions int
	runtime    *local.Runtime
	saved      map[string][]byte
	output     map[*stream.Log][]proto.Message

	dropping sync.Mutex
	dropped  map[string]int // by cap
}

// New starts the stages, scaled to a number of partitions.
func New(tb testing.TB, partitions int, stages ...*stream.Stage) *Harness {
	tb.Helper()
	graph, err := stream.NewGraph(stages...)
	if err != nil {
		tb.Fatal(err)
	}
	h := &Harness{
		tb: tb, graph: graph, partitions: partitions,
		saved:   map[string][]byte{},
		output:  map[*stream.Log][]proto.Message{},
		dropped: map[string]int{},
	}
	h.start()
	return h
}

func (h *Harness) start() {
	h.runtime = local.New(h.graph, local.Options{Partitions: h.partitions, Durable: true, Output: h.collect, Dropped: h.countDrops})
}

func (h *Harness) countDrops(_ *stream.Stage, name string, n int) {
	h.dropping.Lock()
	defer h.dropping.Unlock()
	h.dropped[name] += n
}

func (h *Harness) collect(topic *stream.Log, _ stream.Time, record proto.Message) error {
	data, err := proto.Marshal(record)
	if err == nil {
		record, err = topic.Decode(data)
	}
	if err != nil {
		return fmt.Errorf("a record on %s does not survive encoding: %w", topic.Name, err)
	}
	h.output[topic] = append(h.output[topic], record)
	return nil
}

func (h *Harness) must(err error) {
	h.tb.Helper()
	if err != nil {
		h.tb.Fatal(err)
	}
}

// Push publishes a record to an input topic.
func Push[M proto.Message](h *Harness, topic stream.Topic[M], at stream.Time, record M) {
	h.must(h.runtime.Push(topic.Log, at, record))
}

// Output returns all that has been published to a topic.
func Output[M proto.Message](h *Harness, topic stream.Topic[M]) []M {
	h.Advance(0) // lets the stages catch up
	var records []M
	for _, record := range h.output[topic.Log] {
		records = append(records, record.(M))
	}
	return records
}

// Dropped returns how much has been dropped at the cap of some name, in all stages
// and partitions and across restarts. It fails the test if no processor has declared
// that cap with [stream.Task.Drops].
func (h *Harness) Dropped(name string) int {
	h.tb.Helper()
	h.Advance(0) // lets the stages catch up
	n, declared := h.dropped[name]
	if !declared {
		h.tb.Fatalf("no processor has a cap named %q", name)
	}
	return n
}

// Advance moves the clock to t.
func (h *Harness) Advance(t stream.Time) { h.must(h.runtime.Advance(t)) }

// Drain ends the input and closes every window.
func (h *Harness) Drain() { h.must(h.runtime.Drain()) }

// Save stores the state that has changed, and returns the number of keys now in
// the store. Records pushed afterwards must be later than those before.
func (h *Harness) Save() int {
	h.must(h.runtime.Save(func(key string, value []byte) {
		if value == nil {
			delete(h.saved, key)
		} else {
			h.saved[key] = value
		}
	}))
	return len(h.saved)
}

// Restart saves, throws the processors away, and restores new ones.
func (h *Harness) Restart() {
	h.tb.Helper()
	h.Save()
	h.start()
	h.must(h.runtime.Restore(h.saved))
}
