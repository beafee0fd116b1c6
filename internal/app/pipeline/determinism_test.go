package pipeline_test

import (
	"fmt"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/app/batch"
	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/input/archive"
	"github.com/needle-bgp/needle/internal/refdata/weights"
	"github.com/needle-bgp/needle/internal/sim"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// mustNotDependOnTheRuntime runs records plainly, and then on each number of
// partitions with extra watermarks and about so many restarts. It returns the results.
func mustNotDependOnTheRuntime(t *testing.T, seed uint64, cfg config.Config, records []scenario.Record, restarts int) scenario.Tables {
	t.Helper()
	h := scenario.Start(t, cfg, 1)
	scenario.Push(h, records...)
	h.Drain()
	want := scenario.Results(t, h)
	mustHaveRows(t, want, "clusters")
	instants := len(slices.CompactFunc(slices.Clone(records), func(a, b scenario.Record) bool { return a.At == b.At }))
	d := scenario.NewDice(seed)
	for _, partitions := range scenario.Partitions() {
		h, now := scenario.Start(t, cfg, partitions), records[0].At
		for _, r := range records {
			if d.IntN(len(records)) < 100 {
				now += stream.Time(d.Int64N(int64(r.At-now) + 1))
				h.Advance(now)
			}
			// Saving ends the instant, so the next record must be later.
			if now < r.At && d.IntN(instants) < 2*restarts {
				if d.OneIn(2) {
					h.Restart()
				} else {
					h.Save()
				}
			}
			scenario.Push(h, r)
			now = r.At
		}
		h.Drain()
		scenario.MustEqual(t, fmt.Sprintf("seed %d on %d partitions", seed, partitions), scenario.Results(t, h), want)
	}
	return want
}

// mustHaveRows guards against comparing tables that are empty on both sides.
func mustHaveRows(t *testing.T, results scenario.Tables, tables ...string) {
	t.Helper()
	for _, table := range tables {
		if len(results[table]) == 0 {
			t.Errorf("the input gives no %s to compare", table)
		}
	}
}

func TestRandomResultsDependOnTheInputAlone(t *testing.T) {
	all := scenario.Tables{}
	for seed := range uint64(12) {
		w := randomWorld(seed)
		records := w.records()
		if seed%2 == 1 {
			records = learnLate(records)
		}
		cfg := w.config()
		cfg.Bins.TransferDuplicates, cfg.Clusters.ResetPrefixes, cfg.Flaps.SessionPrefixes = 2, 2, 2
		cfg.Seismograph.Warmup, cfg.Seismograph.Tremor, cfg.Seismograph.Shock = 3*time.Minute, 0.5, 0.5
		for table, rows := range mustNotDependOnTheRuntime(t, seed, cfg, records, 8) {
			all[table] = append(all[table], rows...)
		}
	}
	mustHaveRows(t, all, "events", "bins", "incidents", "flaps", "sessions", "impact", "quakes", "normals")
}

// learnLate hides the local AS and the identifiers for the first half of the
// input, as a table dump does, so that routers change view in mid-run.
func learnLate(records []scenario.Record) []scenario.Record {
	var out, late []scenario.Record
	half := len(records) / 2
	for _, r := range records[:half] {
		if u, ok := r.Value.(*schemas.Update); ok {
			if u.Kind == schemas.UpdateKind_UPDATE_KIND_SESSION {
				late = append(late, scenario.Record{Topic: r.Topic, At: records[half].At, Value: u})
			}
			u = proto.CloneOf(u)
			u.Session.LocalAs, u.Session.PeerId = 0, ""
			r.Value = u
		}
		out = append(out, r)
	}
	return slices.Concat(out, late, records[half:])
}

func read(t *testing.T, traffic []*schemas.Traffic, paths ...string) (records []scenario.Record) {
	files, err := archive.Find(paths)
	if err != nil {
		t.Fatal(err)
	}
	_, err = batch.Input{Files: files, Weights: traffic}.Read(t.Context(), func(topic *stream.Log, at stream.Time, value proto.Message) error {
		records = append(records, scenario.Record{Topic: topic, At: at, Value: value})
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
	results := mustNotDependOnTheRuntime(t, 1, config.Default(), read(t, traffic, files.MRT...), 2)
	mustHaveRows(t, results, "events", "bins", "incidents", "flaps", "impact")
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
	results := mustNotDependOnTheRuntime(t, 1, cfg, read(t, nil, paths[:2]...), 2)
	mustHaveRows(t, results, "events", "bins", "incidents", "impact", "quakes", "normals")
}
