package release

import (
	"io/fs"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/app/pipeline"
	"github.com/needle-bgp/needle/stream"
)

// timerState is the state that holds a task's time and its timers' deadlines.
const timerState = "clock"

// taskState is what one task saved, by keys of the form STATE/KEY.
type taskState map[string][]byte

// names lists the states that have something saved, apart from the timers.
func (s taskState) names() []string {
	names := map[string]bool{}
	for key := range s {
		name, _, _ := strings.Cut(key, "/")
		names[name] = true
	}
	delete(names, timerState)
	return slices.Sorted(maps.Keys(names))
}

// stages returns today's stages by name, with every analysis turned on.
func stages() map[string]*stream.Stage {
	cfg := pipeline.WithTraceroutes(config.Default())
	cfg.Anomalies.All = true
	byName := map[string]*stream.Stage{}
	for _, stage := range pipeline.Stages(cfg) {
		byName[stage.Name] = stage
	}
	return byName
}

func start(stage *stream.Stage) stream.Instance {
	return stage.Start(stream.Placement{Partitions: 1, Durable: true, Publish: func(*stream.Log, stream.Time, proto.Message) {}})
}

// claims reports whether a stage reads the state of some name. If it does, it
// refuses a value that is in no format.
func claims(stage *stream.Stage, name string) bool {
	return start(stage).Restore(taskState{name + "/0": {0xff}}) != nil
}

// requireClaimed fails for each stage, state and timer that has been saved, and
// that today's code would pass over.
func requireClaimed(t *testing.T, byStage map[string]taskState) {
	t.Helper()
	today := stages()
	if len(byStage) == 0 {
		t.Fatal("the set has no state")
	}
	for name, saved := range byStage {
		stage := today[name]
		if stage == nil {
			t.Errorf("the stage %s was released, and its saved state would be lost", name)
			continue
		}
		if claims(stage, "never_declared") {
			t.Fatal("a stage refuses state that it does not know, so claims can no longer tell what is read")
		}
		for _, state := range saved.names() {
			if !claims(stage, state) {
				t.Errorf("stage %s no longer reads the state %q, so what the release saved there would be lost", name, state)
			}
		}
		declared := taskState{}
		start(stage).Save(func(key string, value []byte) { declared[key] = value })
		for key := range saved {
			if timer, ok := strings.CutPrefix(key, timerState+"/"); ok && declared[key] == nil {
				t.Errorf("stage %s no longer has the timer %q, so a deadline that the release saved would be lost", name, timer)
			}
		}
	}
	if t.Failed() {
		t.FailNow() // What follows would wait for results that need this state.
	}
}

var declaration = regexp.MustCompile(`(?:stream\.New\w+\[.*?\]\([\w.]+, |\.Keep\()"(\w+)"`)

// writeStateNames reads the names from the release's code, since a state that is
// empty leaves no trace in a checkpoint.
func writeStateNames(t *testing.T, s set, _ needle) {
	var names []string
	for _, folder := range []string{"processors", "internal"} {
		must(t, filepath.WalkDir(filepath.Join(*source, folder), func(path string, _ fs.DirEntry, err error) error {
			if strings.HasSuffix(path, ".go") && !strings.HasSuffix(path, "_test.go") {
				for _, match := range declaration.FindAllSubmatch(readFile(t, path), -1) {
					names = append(names, string(match[1]))
				}
			}
			return err
		}))
	}
	s.writeList("states.txt", names)
}

func TestEveryStateIsStillRead(t *testing.T) {
	forEachSet(t, func(_ *testing.T, s set) {
		today := slices.Collect(maps.Values(stages()))
		s.requireAll("states.txt", slices.DeleteFunc(s.list("states.txt"), func(name string) bool {
			return !slices.ContainsFunc(today, func(stage *stream.Stage) bool { return claims(stage, name) })
		}))
	})
}
