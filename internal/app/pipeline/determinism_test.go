package pipeline_test

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/app/batch"
	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/app/pipeline"
	"github.com/needle-bgp/needle/internal/input/archive"
	"github.com/needle-bgp/needle/internal/refdata/weights"
	"github.com/needle-bgp/needle/internal/sim"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/local"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

// wholeRows returns every version of every result, with all of its fields.
func wholeRows(t *testing.T, h *streamtest.Harness) tables {
	return tables{
		"events":    encode(t, streamtest.Output(h, topics.Events)),
		"bins":      encode(t, streamtest.Output(h, topics.Bins)),
		"clusters":  encode(t, streamtest.Output(h, topics.Clusters)),
		"incidents": encode(t, streamtest.Output(h, topics.Incidents)),
		"flaps":     encode(t, streamtest.Output(h, topics.Flaps)),
		"impact":    encode(t, streamtest.Output(h, topics.Impact)),
		"quakes":    encode(t, streamtest.Output(h, topics.Quakes)),
		"normals":   encode(t, streamtest.Output(h, topics.Normals)),
	}
}

func encode[M proto.Message](t *testing.T, records []M) (rows []string) {
	for _, r := range records {
		data, err := proto.Marshal(r)
		if err != nil {
			t.Fatal(err)
		}
		rows = append(rows, fmt.Sprintf("%q", data))
	}
	return rows
}

// mustNotDependOnTheRuntime runs records plainly, and then on each number of
// partitions with extra watermarks and about so many restarts.
func mustNotDependOnTheRuntime(t *testing.T, seed uint64, cfg config.Config, records []record, restarts int) {
	t.Helper()
	h := start(t, cfg, 1)
	push(h, records...)
	h.Drain()
	want := wholeRows(t, h)
	if len(want["clusters"]) == 0 {
		t.Fatal("the input gives no clusters to compare")
	}
	instants := len(slices.CompactFunc(slices.Clone(records), func(a, b record) bool { return a.at == b.at }))
	d := newDice(seed)
	for _, partitions := range []int{1, 3, 8} {
		h, now := start(t, cfg, partitions), records[0].at
		for _, r := range records {
			if d.IntN(len(records)) < 100 {
				now += stream.Time(d.Int64N(int64(r.at-now) + 1))
				h.Advance(now)
			}
			// Saving ends the instant, so the next record must be later.
			if now < r.at && d.IntN(instants) < 2*restarts {
				if d.oneIn(2) {
					h.Restart()
				} else {
					h.Save()
				}
			}
			push(h, r)
			now = r.at
		}
		h.Drain()
		mustEqual(t, fmt.Sprintf("seed %d on %d partitions", seed, partitions), wholeRows(t, h), want)
	}
}

func TestRandomResultsDependOnTheInputAlone(t *testing.T) {
	for seed := range uint64(12) {
		w := randomWorld(seed)
		records := w.records()
		if seed%2 == 1 {
			records = learnLate(records)
		}
		cfg := w.config()
		cfg.Bins.TransferDuplicates, cfg.Clusters.ResetPrefixes, cfg.Flaps.SessionPrefixes = 2, 2, 2
		cfg.Seismograph.Warmup, cfg.Seismograph.Tremor, cfg.Seismograph.Shock = 3*time.Minute, 0.5, 0.5
		mustNotDependOnTheRuntime(t, seed, cfg, records, 8)
	}
}

// learnLate hides the local AS and the identifiers for the first half of the
// input, as a table dump does, so that routers change view in mid-run.
func learnLate(records []record) []record {
	var out, late []record
	half := len(records) / 2
	for _, r := range records[:half] {
		if u, ok := r.value.(*schemas.Update); ok {
			if u.Kind == schemas.UpdateKind_UPDATE_KIND_SESSION {
				late = append(late, record{r.topic, records[half].at, u})
			}
			u = proto.CloneOf(u)
			u.Session.LocalAs, u.Session.PeerId = 0, ""
			r.value = u
		}
		out = append(out, r)
	}
	return slices.Concat(out, late, records[half:])
}

func read(t *testing.T, traffic []*schemas.Traffic, paths ...string) (records []record) {
	files, err := archive.Find(paths)
	if err != nil {
		t.Fatal(err)
	}
	_, err = batch.Input{Files: files, Weights: traffic}.Read(t.Context(), func(topic *stream.Log, at stream.Time, value proto.Message) error {
		records = append(records, record{topic, at, value})
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return records
}

func TestSimulatedResultsDependOnTheInputAlone(t *testing.T) {
	files, err := sim.Run(sim.Config{Seed: 1}).Save(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	traffic, err := weights.Read(files.Weights)
	if err != nil {
		t.Fatal(err)
	}
	mustNotDependOnTheRuntime(t, 1, config.Default(), read(t, traffic, files.MRT...), 2)
}

func TestRealResultsDependOnTheInputAlone(t *testing.T) {
	paths, err := filepath.Glob(filepath.Join(testenv.Data(t, "mrt/rrc06-2021"), "*"))
	if err != nil {
		t.Fatal(err)
	}
	cfg := config.Default()
	cfg.Clusters.MinTable = 1000 // so that some reports are provisional
	cfg.Seismograph.Warmup, cfg.Seismograph.Tremor, cfg.Seismograph.Shock = 3*time.Minute, 0.3, 0.3
	cfg.Seismograph.Norms = 100
	mustNotDependOnTheRuntime(t, 1, cfg, read(t, nil, paths[:2]...), 2)
}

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

func (d durable) run(records []record) {
	for _, r := range records {
		d.must(d.Push(r.topic, r.at, r.value))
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
