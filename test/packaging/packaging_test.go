// Package packaging runs needle as it is shipped: away from the checkout, with a
// bare environment, and as a user who is not root.
package packaging

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/needle-bgp/needle/internal/output/store/chdb"
	"github.com/needle-bgp/needle/internal/sim"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/test/rig"
)

const nobody = 65534

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	return rig.Start(t, nil, program, args...).Succeed()
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	must(t, err)
	return string(text)
}

// machine is a folder that every user can read, with input and the engine in it.
type machine struct {
	dir, library, input string
	binary              string
}

func newMachine(t *testing.T) machine {
	testenv.Needs(t, "ClickHouse")
	if runtime.GOOS != "linux" {
		testenv.Missing(t, "needs Linux")
	}
	library, err := chdb.Library()
	if err != nil {
		testenv.Missing(t, "%v", err)
	}
	dir, err := os.MkdirTemp("/tmp", "needle-") // TMPDIR may be closed to other users.
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	m := machine{dir: dir, library: library, input: filepath.Join(dir, "mrt"), binary: testenv.Binary(t)}
	_, err = sim.Run(sim.Config{Seed: 1}).Save(dir)
	must(t, err)
	if os.Getuid() == 0 { // Root's cache is closed to others.
		m.library = filepath.Join(dir, filepath.Base(library))
		run(t, "cp", library, m.library)
	}
	run(t, "chmod", "-R", "a+rX", dir)
	return m
}

// user runs programs in a home folder, as its owner.
type user struct {
	machine
	home string
	env  []string
}

func (u user) start(t *testing.T, command ...string) *rig.Process {
	t.Helper()
	info, err := os.Stat(u.home)
	must(t, err)
	owner := info.Sys().(*syscall.Stat_t)
	if owner.Uid == 0 {
		t.Fatalf("%s belongs to root", u.home)
	}
	if os.Getuid() == 0 {
		command = slices.Concat([]string{
			testenv.Tool(t, "setpriv"), fmt.Sprint("--reuid=", owner.Uid), fmt.Sprint("--regid=", owner.Gid), "--clear-groups", "--no-new-privs",
		}, command)
	}
	return rig.Start(t, nil, "env", slices.Concat([]string{"-i", "-C", u.home, "HOME=" + u.home, "CHDB_LIB_PATH=" + u.library}, u.env, command)...)
}

// analyze does the main job, and then finds its results.
func (u user) analyze(t *testing.T, needle ...string) {
	t.Helper()
	report := u.start(t, slices.Concat(needle, []string{"analyze", "--store", u.input})...).Succeed()
	if !strings.Contains(report, "hot-potato") {
		t.Errorf("the report lacks the hot-potato change:\n%s", report)
	}
	u.query(t, needle...)
}

func (u user) query(t *testing.T, needle ...string) {
	t.Helper()
	if rows := u.start(t, slices.Concat(needle, []string{"sql", "SELECT DISTINCT kind FROM incidents"})...).Succeed(); !strings.Contains(rows, "session_reset") {
		t.Errorf("the store lacks the session reset:\n%s", rows)
	}
}

func TestShipped(t *testing.T) {
	m := newMachine(t)
	t.Run("binary", func(t *testing.T) {
		u := user{machine: m, home: filepath.Join(m.dir, "home")}
		needle := filepath.Join(u.home, "needle")
		run(t, "install", "-D", m.binary, needle)
		if os.Getuid() == 0 {
			must(t, os.Chown(u.home, nobody, nobody))
		}
		u.analyze(t, needle)
	})
	t.Run("deb", func(t *testing.T) { testDeb(t, m) })
}
