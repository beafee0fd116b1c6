package eval_test

import (
	"cmp"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/app/batch"
	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/app/pipeline"
	"github.com/needle-bgp/needle/internal/input/archive"
	"github.com/needle-bgp/needle/internal/refdata/asorg"
	"github.com/needle-bgp/needle/internal/refdata/watchlist"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/processors/anomaly"
	"github.com/needle-bgp/needle/processors/tracker"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/local"
	"github.com/needle-bgp/needle/topics"
)

// The evaluations of alerts learn from 23 February 2008, and judge the 24th.
const twoDays = "mrt/routeviews-2008"

var secondDay = period{utc("2008-02-24 00:00:00"), utc("2008-02-25 00:00:00")}

// shared makes a costly result once, for all the tests that ask for it. They must
// not run in parallel.
func shared[T any](build func(*testing.T) T) func(*testing.T) T {
	var result *T
	return func(t *testing.T) T {
		t.Helper()
		if result == nil {
			built := build(t)
			result = &built
		}
		return *result
	}
}

// orgFiles holds the organisation files that have been read, by path.
var orgFiles = map[string]*asorg.Registry{}

// settingsAt returns the default settings, with the organisation file nearest in
// date. With no list, they watch everything.
func settingsAt(t *testing.T, at stream.Time, list string) config.Config {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(testenv.Data(t, "meta"), "*.as-org2info.*"))
	if err != nil || len(paths) == 0 {
		t.Fatalf("found no organisation file: %v", err)
	}
	distance := func(path string) time.Duration {
		date, err := time.Parse("20060102", filepath.Base(path)[:8])
		if err != nil {
			t.Fatal(err)
		}
		return date.Sub(at.UTC()).Abs()
	}
	nearest := slices.MinFunc(paths, func(a, b string) int { return cmp.Compare(distance(a), distance(b)) })
	if orgFiles[nearest] == nil {
		if orgFiles[nearest], err = asorg.Read(nearest); err != nil {
			t.Fatal(err)
		}
	}
	cfg := config.Default()
	cfg.Reference.Orgs, cfg.Anomalies.All = orgFiles[nearest], list == ""
	if list != "" {
		if cfg.Reference.Watch, err = watchlist.Parse(list); err != nil {
			t.Fatal(err)
		}
	}
	return cfg
}

func find(t *testing.T, data ...string) []archive.File {
	t.Helper()
	var paths []string
	for _, name := range data {
		paths = append(paths, testenv.Data(t, name))
	}
	files, err := archive.Find(paths)
	if err != nil {
		t.Fatal(err)
	}
	return files
}

// firstDay is what the updates of 23 February show.
var firstDay = shared(func(t *testing.T) *snapshot {
	files, seen := find(t, twoDays), newSnapshot()
	in := batch.Input{Files: files[:len(files)/2+1], To: secondDay.from}
	if _, err := in.Read(t.Context(), func(_ *stream.Log, _ stream.Time, record proto.Message) error {
		if u, ok := record.(*schemas.Update); ok {
			seen.add(u)
		}
		return nil
	}); err != nil {
		t.Fatal(err)
	}
	return seen
})

// routeGraph is the part of the pipeline that alerts about routes come from.
func routeGraph(t *testing.T, cfg config.Config) *stream.Graph {
	t.Helper()
	stages := []*stream.Stage{
		stream.NewStage("tracker", tracker.New(cfg.Events, cfg.Network, anomaly.Observe(cfg.Anomalies, cfg.Buddies, cfg.Reference))),
	}
	for _, stage := range pipeline.Stages(cfg) {
		if slices.Contains([]string{"monitors", "controller", "alerts"}, stage.Name) {
			stages = append(stages, stage)
		}
	}
	graph, err := stream.NewGraph(stages...)
	if err != nil {
		t.Fatal(err)
	}
	return graph
}

// judgeRoutes returns the alerts for some files, with planted updates merged in.
func judgeRoutes(t *testing.T, cfg config.Config, files []archive.File, planted ...timedUpdate) alertLog {
	t.Helper()
	log := alertLog{}
	runtime := local.New(routeGraph(t, cfg), local.Options{
		Output: func(_ *stream.Log, at stream.Time, record proto.Message) error { return log.Write(int64(at), record) },
	})
	_, err := batch.Input{Files: files}.Read(t.Context(), func(topic *stream.Log, at stream.Time, record proto.Message) error {
		for ; len(planted) > 0 && planted[0].at <= at; planted = planted[1:] {
			if err := runtime.Push(topics.Updates.Log, planted[0].at, planted[0].Update); err != nil {
				return err
			}
		}
		return runtime.Push(topic, at, record)
	})
	if err := cmp.Or(err, runtime.Drain()); err != nil {
		t.Fatal(err)
	}
	return log
}
