package faults

import (
	"compress/bzip2"
	"compress/gzip"
	"io"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

// feed lets an input out gradually, so that it is still flowing at the last fault.
type feed struct {
	t    *testing.T
	path string
	size int64
	// released is how many bytes may be read so far.
	released atomic.Int64
	pace     atomic.Pointer[pace]
}

// pace is a rate that holds for a while and then falls off, so that a slow
// machine does not use up the input on the first few faults.
type pace struct {
	perTick float64
	since   time.Time
	holds   time.Duration
}

// newFeed joins a folder's gzip or bzip2 files, uncompressed so that they can be
// let out in small steps.
func newFeed(t *testing.T, dir string) *feed {
	t.Helper()
	f := &feed{t: t, path: filepath.Join(t.TempDir(), "joined")}
	joined, err := os.Create(f.path)
	must(t, err)
	files, err := os.ReadDir(dir)
	must(t, err)
	for _, entry := range files {
		file, err := os.Open(filepath.Join(dir, entry.Name()))
		must(t, err)
		plain := bzip2.NewReader(file)
		if filepath.Ext(entry.Name()) != ".bz2" {
			plain, err = gzip.NewReader(file)
			must(t, err)
		}
		n, err := io.Copy(joined, plain)
		must(t, err)
		must(t, file.Close())
		f.size += n
	}
	must(t, joined.Close())
	return f
}

const tick = 50 * time.Millisecond

// start lets the input out at the pace that spread has set.
func (f *feed) start() {
	go func() {
		for ; f.t.Context().Err() == nil; time.Sleep(tick) {
			p := f.pace.Load()
			step := p.perTick * min(1, p.holds.Seconds()/time.Since(p.since).Seconds())
			f.released.Add(min(int64(step), f.size-f.released.Load()))
		}
	}()
}

// spread sets the pace for the next while, such that the rest would last until
// the horizon.
func (f *feed) spread(while, horizon time.Duration) {
	f.pace.Store(&pace{float64(f.size-f.released.Load()) / float64(horizon/tick), time.Now(), while})
}

func (f *feed) share() float64 { return float64(f.released.Load()) / float64(f.size) }

// pipe returns a named pipe that gives the input from its start.
func (f *feed) pipe() string {
	f.t.Helper()
	name := filepath.Join(f.t.TempDir(), "pipe")
	must(f.t, syscall.Mkfifo(name, 0o600))
	joined, err := os.Open(f.path)
	must(f.t, err)
	go func() {
		defer joined.Close()
		pipe, err := os.OpenFile(name, os.O_WRONLY, 0)
		if err != nil {
			return // the reader will say that it got nothing
		}
		defer pipe.Close()
		for sent := int64(0); sent < f.size && err == nil && f.t.Context().Err() == nil; time.Sleep(tick) {
			var n int64
			n, err = io.CopyN(pipe, joined, f.released.Load()-sent) // fails when the reader is killed
			sent += n
		}
	}()
	return name
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
