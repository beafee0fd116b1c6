package system

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/test/rig"
)

// tutorialRunsBesideNeedle runs the example of docs/guides/processors.md as its
// reader would: from another module, on a cluster with the default topics.
func tutorialRunsBesideNeedle(t *testing.T, b brokered) {
	const least = 2
	want := expectedBlackouts(t, b.kafka, "sim", least)
	if len(want) == 0 {
		t.Fatal("the simulation has no blackout to find")
	}
	tutorial := rig.Start(t, nil, buildTutorial(t), "-brokers", b.kafka.Addr, "-least", fmt.Sprint(least))
	printed := func() []string {
		lines := strings.Split(tutorial.Output(), "\n")
		lines = slices.DeleteFunc(lines, func(line string) bool { return !strings.HasPrefix(line, "sim: ") })
		slices.Sort(lines)
		return slices.Compact(lines) // A sink may be given a batch twice.
	}
	rig.Eventually(t, func() error {
		if !tutorial.Running() {
			t.Fatal("the tutorial has exited")
		}
		if n := len(printed()); n < len(want) {
			return fmt.Errorf("the tutorial has printed %d of %d blackouts", n, len(want))
		}
		return nil
	})
	tutorial.Stop()
	if got := printed(); !slices.Equal(got, want) {
		t.Errorf("the tutorial printed\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}

	// Its records are of the same type as needle's alerts, but are in no table of needle's.
	succeed(t, b.Same("sim", "sim-reference"))
	admin := kadm.NewClient(b.kafka.Client())
	topics, topicsErr := admin.ListTopics(t.Context())
	groups, groupsErr := admin.ListGroups(t.Context())
	transactions, transactionsErr := admin.ListTransactions(t.Context(), nil, nil)
	succeed(t, cmp.Or(topicsErr, groupsErr, transactionsErr))
	names := slices.Concat(topics.Names(), groups.Groups(), transactions.TransactionalIDs())
	names = slices.DeleteFunc(names, func(name string) bool { return !strings.Contains(name, "blackout") })
	if want := []string{
		"needle-blackout.blackouts", "needle-blackout.dead_letters", "needle-blackout.state.blackout",
		"needle-blackout.blackout", "needle-blackout.printer", "needle-blackout.blackout-0",
	}; !slices.Equal(names, want) {
		t.Errorf("its topics, groups and transactional ids are %v, want %v", names, want)
	}
}

// buildTutorial builds the example in a module of its own, where Go refuses to
// import needle's internal packages. The module requires the same versions as
// needle, so the build needs no network and finds its packages in the cache.
func buildTutorial(t *testing.T) string {
	t.Helper()
	const needle = "github.com/needle-bgp/needle"
	root, dir := testenv.Root(t), t.TempDir()
	succeed(t, os.CopyFS(dir, os.DirFS(filepath.Join(root, "examples", "blackout"))))
	for _, name := range []string{"go.mod", "go.sum"} {
		data, err := os.ReadFile(filepath.Join(root, name))
		succeed(t, err)
		succeed(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
	}
	for _, args := range [][]string{
		{"mod", "edit", "-module=example.com/blackout", "-require=" + needle + "@v0.0.0", "-replace=" + needle + "=" + root},
		{"build", "-buildvcs=false", "-ldflags=-s -w", "-o", "blackout", "."},
	} {
		cmd := exec.CommandContext(t.Context(), "go", args...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "GOPROXY=off", "GOWORK=off")
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("go %v: %v\n%s", args, err, out)
		}
	}
	return filepath.Join(dir, "blackout")
}

// expectedBlackouts works the tutorial's lines out from the events in Kafka,
// without package stream's runtimes. The lines are sorted.
func expectedBlackouts(t *testing.T, k rig.Kafka, dataset string, least int) (lines []string) {
	t.Helper()
	losses := map[uint32][]stream.Time{} // by origin
	for r := range k.Committed("needle.events") {
		frame := &schemas.Frame{}
		if proto.Unmarshal(r.Value, frame) != nil || frame.GetHeader().GetDataset() != dataset {
			continue // Other tests share the topic, and some damage it on purpose.
		}
		for i, data := range frame.Records {
			e := &schemas.Event{}
			succeed(t, proto.Unmarshal(data, e))
			if e.Category == schemas.Category_CATEGORY_REACHABILITY_LOSS && !e.Covered {
				losses[e.OriginAs] = append(losses[e.OriginAs], stream.Time(frame.Times[i]))
			}
		}
	}
	for origin, times := range losses {
		slices.Sort(times)
		for len(times) > 0 {
			n, _ := slices.BinarySearch(times, times[0].Add(time.Minute))
			if n >= least {
				lines = append(lines, fmt.Sprintf("%s: %s AS%d lost %d prefixes", dataset, times[0].UTC().Format(time.DateTime), origin, n))
			}
			times = times[n:]
		}
	}
	slices.Sort(lines)
	return lines
}
