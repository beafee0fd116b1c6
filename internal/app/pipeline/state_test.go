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

func newDurable(tb testing.TB, cfg config.Config) durable {
	return durable{local.New(pipeline.Graph(cfg), local.Options{Partitions: 2, Durable: true}), tb, map[string][]byte{}}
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

// FuzzRestore damages one value of a saved state, or loses it.
func FuzzRestore(f *testing.F) {
	w := randomWorld(3)
	saved := newDurable(f, w.config())
	saved.run(w.records())
	saved.save()
	keys := slices.Sorted(maps.Keys(saved.store))
	for i := range uint(len(keys)) {
		f.Add(i, uint(1), []byte{})
		f.Add(i, uint(2), []byte{0xff, 0xff, 0xff, 0x7f})
		f.Add(i, uint(0), []byte{})
	}
	f.Fuzz(func(t *testing.T, which, keep uint, tail []byte) {
		key, store := keys[which%uint(len(keys))], maps.Clone(saved.store)
		value := store[key]
		store[key] = slices.Concat(value[:min(keep, uint(len(value)))], tail)
		damaged := len(store[key]) > 0 && !slices.Equal(store[key], value)
		if len(store[key]) == 0 {
			delete(store, key)
		}
		d := newDurable(t, w.config())
		if err := d.Restore(store); err != nil {
			return
		}
		if damaged {
			t.Fatalf("%s changed from %x to %x, and was accepted", key, value, store[key])
		}
		d.must(d.Drain()) // not every lost key can be noticed, but none may bring a panic
	})
}
