//go:build linux

// Package netlab builds networks of real routers for tests, out of Linux
// namespaces that have no route out.
package netlab

import (
	"bytes"
	"errors"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/testenv"
)

// insideVariable holds the name of the test that a process was started for.
const insideVariable = "NEEDLE_NETLAB_TEST"

// Lab is a network that lasts as long as its test. Its methods, and those of its
// parts, end that test if they fail, so they are not for subtests.
type Lab struct {
	// Home is where the test itself runs, with every process that it starts by
	// other means than a Node. Its loopback is not the machine's.
	Home *Node

	t *testing.T
	// subnet is the first address of the next link.
	subnet netip.Addr
}

// Run runs the calling test again in a process with its own network, mounts and
// process ids, and there calls test. Whatever precedes Run thus happens twice.
//
// That process is the first of its namespace, so however it ends, the kernel ends
// all the others and removes the nodes. Labs cannot see each other's names.
func Run(t *testing.T, test func(*Lab)) {
	t.Helper()
	if os.Getenv(insideVariable) == t.Name() && os.Getpid() == 1 {
		test(enter(t))
		return
	}
	testenv.Tool(t, "ip")
	// What the other process reads is hidden from go test's cache, which must not
	// outlive a build of needle.
	_, _ = os.Stat(os.Getenv("NEEDLE_TEST_BINARY"))

	var output bytes.Buffer
	cmd := again(t)
	cmd.Stdout = io.MultiWriter(t.Output(), &output)
	cmd.Stderr = cmd.Stdout
	runtime.LockOSThread() // Pdeathsig follows the thread, not the process.
	defer runtime.UnlockOSThread()
	switch err := cmd.Run(); {
	case errors.Is(err, syscall.EPERM):
		testenv.Missing(t, "needs root, to make namespaces: %v", err)
	case err != nil:
		t.Fatalf("the lab failed: %v", err)
	case !strings.Contains(output.String(), "--- PASS: "+t.Name()+" "):
		testenv.Missing(t, "the lab did not run")
	}
}

func again(t *testing.T) *exec.Cmd {
	pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(t.Name()), "/", "$/^") + "$"
	cmd := exec.Command("/proc/self/exe", "-test.v", "-test.run", pattern)
	if deadline, ok := t.Deadline(); ok {
		// The inner test times out first, since its stacks are the ones that help.
		cmd.Args = append(cmd.Args, "-test.timeout", (time.Until(deadline) * 99 / 100).String())
	}
	cmd.Env = append(os.Environ(), insideVariable+"="+t.Name(), "TMPDIR="+t.TempDir())
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:   syscall.CLONE_NEWNET | syscall.CLONE_NEWPID,
		Unshareflags: syscall.CLONE_NEWNS, // which also makes every mount private
		Pdeathsig:    syscall.SIGKILL,
	}
	return cmd
}

func enter(t *testing.T) *Lab {
	t.Helper()
	l := &Lab{t: t, subnet: netip.MustParseAddr("10.0.0.0")}
	l.must(syscall.Mount("proc", "/proc", "proc", 0, ""))
	// These hold the nodes' names, the daemons' sockets and FRR's log buffers.
	for _, dir := range []string{"/run", "/var/tmp/frr"} {
		l.must(os.MkdirAll(dir, 0o755))
		l.must(syscall.Mount("tmpfs", dir, "tmpfs", 0, ""))
	}
	l.ip("netns", "attach", "home", "1")
	l.Home = l.adopt("home")
	return l
}

func (l *Lab) ip(args ...string) string {
	l.t.Helper()
	out, err := output("ip", args...)
	l.must(err)
	return out
}

func (l *Lab) must(err error) {
	l.t.Helper()
	if err != nil {
		l.t.Fatal(err)
	}
}
