package bench

import (
	"bytes"
	"errors"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/protocol/mrt"
	"github.com/needle-bgp/needle/internal/testenv"
)

// bgpdumpOn prints to the null device, so that no reader slows it.
func bgpdumpOn(b *testing.B, dir string) entrant {
	program, files := testenv.Tool(b, "bgpdump"), filesIn(b, dir)
	return entrant{"bgpdump -m", func() (total cost) {
		for _, file := range files {
			c := execute(b, program, "-m", file)
			total.wall += c.wall
			total.resident = max(total.resident, c.resident)
		}
		return total
	}}
}

// bgpdumpLines counts what bgpdump prints, in a run that is not timed.
func bgpdumpLines(b *testing.B, dir string) int {
	var lines lineCounter
	for _, file := range filesIn(b, dir) {
		executeTo(b, &lines, testenv.Tool(b, "bgpdump"), "-m", file)
	}
	return int(lines)
}

type lineCounter int

func (c *lineCounter) Write(p []byte) (int, error) {
	*c += lineCounter(bytes.Count(p, []byte{'\n'}))
	return len(p), nil
}

// lbzip2 only decompresses, on every core.
func lbzip2(b *testing.B, dir string) entrant {
	program, args := testenv.Tool(b, "lbzip2"), append([]string{"-dc"}, filesIn(b, dir)...)
	return entrant{"lbzip2 -d", func() cost { return execute(b, program, args...) }}
}

// counter runs one of the programs in peers/, which print a count of updates.
func counter(b *testing.B, name, program, dir string) entrant {
	files := filesIn(b, dir)
	return entrant{name, func() cost {
		var out strings.Builder
		c := executeTo(b, &out, program, files...)
		var err error
		if c.updates, err = strconv.Atoi(strings.TrimSpace(out.String())); err != nil {
			b.Fatalf("%s: %v", name, err)
		}
		return c
	}}
}

func buildBgpkit(b *testing.B) string {
	cache, err := os.UserCacheDir()
	if err != nil {
		b.Fatal(err)
	}
	cargo, err := exec.LookPath("cargo")
	if err != nil {
		testenv.Missing(b, "needs Rust 1.88 or later: %v", err)
	}
	target := filepath.Join(cache, "needle", "bgpkit")
	execute(b, cargo, "build", "--release", "--locked", "--manifest-path", "peers/bgpkit/Cargo.toml", "--target-dir", target)
	return filepath.Join(target, "release", "bgpkit-count")
}

func buildGobgp(b *testing.B) string {
	program := filepath.Join(b.TempDir(), "gobgp-count")
	execute(b, "go", "build", "-o", program, "./peers/gobgp")
	return program
}

// decoder is needle's match for the gobgp loop: one goroutine that decodes each
// prefix, and each attribute and AS number that the analysis looks at.
func decoder(b *testing.B, dir string) entrant {
	files := filesIn(b, dir)
	return entrant{"needle, decoding only", func() (c cost) {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		start := time.Now()
		for _, name := range files {
			n, err := decode(name)
			if err != nil {
				b.Fatalf("%s: %v", name, err)
			}
			c.updates += n
		}
		c.wall = time.Since(start)
		runtime.ReadMemStats(&after)
		c.allocations = after.Mallocs - before.Mallocs
		return c
	}}
}

// decoded keeps the compiler from dropping the work of decode.
var decoded struct {
	prefix   netip.Prefix
	decision bgp.Decision
	as       uint32
}

func decode(name string) (updates int, err error) {
	file, err := os.Open(name)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	for reader := mrt.NewReader(file); ; {
		record, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return updates, nil
		} else if err != nil {
			return 0, err
		}
		for i := range record.Groups {
			g := &record.Groups[i]
			for decoded.prefix = range g.Withdrawn.All() {
				updates++
			}
			for decoded.prefix = range g.Announced.All() {
				updates++
			}
			g.Attrs.Decide(&decoded.decision)
			for as := range decoded.decision.Path.All() {
				decoded.as += as
			}
		}
	}
}
