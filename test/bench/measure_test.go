// Package bench measures needle beside its peers, in one run on one machine.
// Each benchmark prints its figures and fails when one misses its target. Run
// them with make bench, on an idle machine.
package bench

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/testenv"
)

// cost is what running a program took.
type cost struct {
	wall time.Duration
	// resident is the peak, in bytes.
	resident int64
}

// execute runs a program and discards its output.
func execute(b *testing.B, program string, args ...string) cost {
	b.Helper()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(b.Context(), program, args...)
	cmd.Stderr = &stderr
	start := time.Now()
	if err := cmd.Run(); err != nil {
		b.Fatalf("%s: %v\n%s", program, err, &stderr)
	}
	resident := cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss
	if runtime.GOOS == "linux" {
		resident <<= 10
	}
	return cost{time.Since(start), resident}
}

// median measures BENCH_RUNS times, or three.
func median(measure func() cost) cost {
	runs, err := strconv.Atoi(os.Getenv("BENCH_RUNS"))
	if err != nil || runs < 1 {
		runs = 3
	}
	costs := make([]cost, runs)
	for i := range costs {
		costs[i] = measure()
	}
	slices.SortFunc(costs, func(a, b cost) int { return int(a.wall - b.wall) })
	return costs[runs/2]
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

// bgpdumpWall is measured once, for all the benchmarks of a run.
var bgpdumpWall time.Duration

// bgpdump returns how long bgpdump -m takes to print the archive.
func bgpdump(b *testing.B) time.Duration {
	b.Helper()
	if bgpdumpWall == 0 {
		program, files := testenv.Tool(b, "bgpdump"), filesIn(b, archiveDir(b))
		bgpdumpWall = median(func() (total cost) {
			for _, file := range files {
				total.wall += execute(b, program, "-m", file).wall
			}
			return total
		}).wall
	}
	figure("bgpdump -m", "%.1f s", bgpdumpWall.Seconds())
	return bgpdumpWall
}
