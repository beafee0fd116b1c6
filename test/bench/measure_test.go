// Package bench measures needle beside its peers, in one run on one machine.
// Each benchmark prints its figures and fails when one misses its target. Run
// them with make bench, on an idle machine.
package bench

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/testenv"
)

// cost is what running a program took.
type cost struct {
	wall time.Duration
	// resident is the peak, in bytes.
	resident int64
	// updates and allocations are set by the entrants that count them.
	updates     int
	allocations uint64
}

func (c cost) timesAsFastAs(other cost) float64 { return other.wall.Seconds() / c.wall.Seconds() }

// execute runs a program and discards its output.
func execute(b *testing.B, program string, args ...string) cost {
	b.Helper()
	return executeTo(b, nil, program, args...)
}

func executeTo(b *testing.B, stdout io.Writer, program string, args ...string) cost {
	b.Helper()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(b.Context(), program, args...)
	cmd.Stdout, cmd.Stderr = stdout, &stderr
	start := time.Now()
	if err := cmd.Start(); err != nil {
		b.Fatal(err)
	}
	exited := make(chan error)
	go func() { exited <- cmd.Wait() }()
	var resident int64
	for {
		select {
		case err := <-exited:
			if err != nil {
				b.Fatalf("%s: %v\n%s", program, err, &stderr)
			}
			return cost{wall: time.Since(start), resident: resident}
		case <-time.After(50 * time.Millisecond):
			resident = max(resident, peakResident(cmd.Process.Pid))
		}
	}
}

// peakResident asks Linux about a running process, and is 0 elsewhere. The peak
// in a child's resource usage would start from that of this process.
func peakResident(pid int) int64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)) // it may just have exited
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kilobytes int64
	_, _ = fmt.Sscan(rest, &kilobytes)
	return kilobytes << 10
}

// runs is how many measurements are behind a median: BENCH_RUNS, or three.
func runs() int {
	if n, err := strconv.Atoi(os.Getenv("BENCH_RUNS")); err == nil && n > 0 {
		return n
	}
	return 3
}

func median(measure func() cost) cost {
	costs := make([]cost, runs())
	for i := range costs {
		costs[i] = measure()
	}
	return middle(costs)
}

// middle sorts costs by time and returns their median.
func middle(costs []cost) cost {
	slices.SortFunc(costs, func(a, b cost) int { return cmp.Compare(a.wall, b.wall) })
	return costs[len(costs)/2]
}

type entrant struct {
	name    string
	measure func() cost
}

// race prints and returns the median of each entrant. They take turns, so that
// a slow spell of the machine falls on all of them.
func race(entrants ...entrant) []cost {
	costs := make([][]cost, len(entrants))
	for range runs() {
		for i, e := range entrants {
			costs[i] = append(costs[i], e.measure())
		}
	}
	medians := make([]cost, len(entrants))
	for i, e := range entrants {
		medians[i] = middle(costs[i])
		figure(e.name, "%.2f s (%.2f to %.2f)", medians[i].wall.Seconds(), costs[i][0].wall.Seconds(), costs[i][runs()-1].wall.Seconds())
	}
	return medians
}

// figure prints a measurement.
func figure(name, format string, args ...any) {
	fmt.Printf("  %-58s %s\n", name, fmt.Sprintf(format, args...))
}

// atLeast prints a measurement beside its target, and fails if it is lower.
func atLeast(b *testing.B, name string, got, target float64) {
	b.Helper()
	judge(b, name, got, "at least", target, got >= target)
}

// atMost prints a measurement beside its target, and fails if it is higher.
func atMost(b *testing.B, name string, got, target float64) {
	b.Helper()
	judge(b, name, got, "at most", target, got <= target)
}

func judge(b *testing.B, name string, got float64, bound string, target float64, met bool) {
	b.Helper()
	figure(name, "%.4g (target: %s %g)", got, bound, target)
	if !met {
		b.Errorf("missed: %s", name)
	}
}

// archiveDir holds the files that every tool is timed on.
func archiveDir(b *testing.B) string {
	b.Helper()
	return testenv.Data(b, "mrt/routeviews-2008")
}

func filesIn(b *testing.B, dir string) []string {
	b.Helper()
	files, err := filepath.Glob(filepath.Join(dir, "*"))
	if err != nil || len(files) == 0 {
		b.Fatalf("no files in %s: %v", dir, err)
	}
	return files
}
