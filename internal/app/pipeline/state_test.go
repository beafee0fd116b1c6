package pipeline_test

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/app/pipeline"
	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/stream/local"
)

// durable is a runtime with a store whose keys a test can see.
type durable struct {
	*local.Runtime
	tb    testing.TB
	store map[string][]byte
}

func (d durable) must(err error) {
	d.tb.Helper()
	if err != nil {
		d.tb.Fatal(err)
	}
}

const durablePartitions = 2

func newDurable(tb testing.TB, cfg config.Config) durable {
	return durable{local.New(pipeline.Graph(cfg), local.Options{Partitions: durablePartitions, Durable: true}), tb, map[string][]byte{}}
}

func (d durable) run(records []scenario.Record) {
	for _, r := range records {
		d.must(d.Push(r.Topic, r.At, r.Value))
	}
}

// save returns the names of the states that have keys in the store.
func (d durable) save() map[string]bool {
	d.must(d.Save(func(key string, value []byte) { d.store[key] = value }))
	maps.DeleteFunc(d.store, func(_ string, value []byte) bool { return value == nil })
	names := map[string]bool{}
	for key := range d.store {
		if parts := strings.Split(key, "/"); len(parts) > 1 {
			names[parts[1]] = true
		}
	}
	return names
}

func TestWindowsLeaveNoStateBehind(t *testing.T) {
	windows := []string{"pending", "provisional", "incidents", "members", "episodes", "sums"}
	used := map[string]bool{}
	for seed := range uint64(20) {
		w := randomWorld(seed)
		d := newDurable(t, w.config())
		d.run(w.records())
		maps.Copy(used, d.save())
		d.must(d.Drain())
		left := d.save()
		for _, name := range windows {
			if left[name] {
				t.Errorf("seed %d: %s are still stored after the drain", seed, name)
			}
		}
	}
	for _, name := range windows[:5] { // sums last for an instant
		if !used[name] {
			t.Errorf("no input stored any %s", name)
		}
	}
}

// The checksum catches damage to a value. It cannot catch a key that is lost, but
// no such loss may bring a panic.
func TestDamagedStateIsRefused(t *testing.T) {
	w := randomWorld(3)
	saved := newDurable(t, w.config())
	saved.run(w.records())
	saved.save()
	for key, value := range saved.store {
		store, flipped := maps.Clone(saved.store), slices.Clone(value)
		flipped[len(flipped)-1] ^= 1
		for _, damaged := range [][]byte{value[:1], slices.Concat(value[:2], []byte{0xff, 0xff, 0xff, 0x7f}), flipped} {
			store[key] = damaged
			if newDurable(t, w.config()).Restore(store) == nil {
				t.Errorf("%s changed from %x to %x, and was accepted", key, value, damaged)
			}
		}
		delete(store, key)
		if d := newDurable(t, w.config()); d.Restore(store) == nil {
			d.must(d.Drain())
		}
	}
}
