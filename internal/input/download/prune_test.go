package download

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/gofrs/flock"
)

// days is an archive with a table dump of 400 KiB on each of some days, and a cache
// that holds two of them.
type days struct {
	*site
	t *testing.T
}

func newDays(t *testing.T) days {
	d := days{newSite(t), t}
	for day := 1; day <= 5; day++ {
		d.files["ris/rrc00/2024.01/"+filepath.Base(d.path(day))] = &fstest.MapFile{Data: append([]byte("BZh"), make([]byte, 400<<10)...)}
	}
	d.cfg.CacheMiB = 1
	return d
}

func (d days) path(day int) string {
	return filepath.Join(string(d.cfg.Cache), "v1/rrc00/2024.01", fmt.Sprintf("bview.202401%02d.0000.gz", day))
}

func (d days) must(err error) {
	d.t.Helper()
	if err != nil {
		d.t.Fatal(err)
	}
}

// start begins a run over one day, which lasts until end is called.
func (d days) start(day int) (_ Result, end func()) {
	d.t.Helper()
	ctx, cancel := context.WithCancel(d.t.Context())
	claims := filepath.Join(string(d.cfg.Cache), "v1", claimsFolder, "*")
	before, _ := filepath.Glob(claims)
	from := time.Date(2024, 1, day, 0, 0, 0, 0, time.UTC)
	r, err := Fetch(ctx, d.cfg, Request{Collectors: []Collector{{"rrc00", true}}, From: from, To: from.Add(time.Minute)})
	d.must(err)
	after, _ := filepath.Glob(claims)
	return r, func() {
		cancel()
		for _, path := range after {
			if !slices.Contains(before, path) {
				lock := flock.New(path)
				d.must(errors.Join(lock.Lock(), lock.Close())) // waits for the claim to end
			}
		}
	}
}

// use is a whole run. Every earlier use then seems an hour older.
func (d days) use(day int) Result {
	d.t.Helper()
	r, end := d.start(day)
	end()
	for _, k := range inventory(filepath.Join(string(d.cfg.Cache), "v1")) {
		if k.data == k.path {
			d.must(os.Chtimes(k.note, time.Time{}, k.used.Add(-time.Hour)))
		}
	}
	return r
}

func (d days) expect(want ...int) {
	d.t.Helper()
	var got []int
	for day := 1; day <= 5; day++ {
		if (file{path: d.path(day)}).cached() {
			got = append(got, day)
		}
	}
	if !slices.Equal(got, want) {
		d.t.Errorf("the cache has the days %v, want %v", got, want)
	}
}

func TestTheLongestUnusedDownloadIsPruned(t *testing.T) {
	d := newDays(t)
	d.use(1)
	d.use(2)
	d.use(1)
	d.expect(1, 2)
	if r := d.use(3); r.Pruned != 1 {
		t.Errorf("counted %d files as pruned", r.Pruned)
	}
	d.expect(1, 3)
	d.cfg.CacheMiB = 0
	d.use(4)
	d.expect(1, 3, 4)
}

func TestFilesInUseAreNotPruned(t *testing.T) {
	d := newDays(t)
	_, endFirst := d.start(1)
	_, endSecond := d.start(2)
	r, endThird := d.start(3)
	d.expect(1, 2, 3)
	if !strings.Contains(strings.Join(r.Warnings, " "), "over archives.cache_mib") {
		t.Errorf("got the warnings %q", r.Warnings)
	}
	endSecond()
	endThird()
	d.use(4)
	d.expect(1, 4)
	endFirst()
}

func TestOnlyWhatNeedleDownloadedIsPruned(t *testing.T) {
	d := newDays(t)
	d.use(1)
	large, abandoned := make([]byte, 2<<20), partialOf(d.path(5)).data
	notes := filepath.Join(filepath.Dir(d.path(1)), ".notes.part")
	// The user has replaced day 1. Day 2 has no receipt, as in a cache of an older needle.
	for _, path := range []string{d.path(1), d.path(2), notes, abandoned} {
		d.must(os.WriteFile(path, large, 0o600))
	}
	if r := d.use(2); len(r.Files) != 1 || r.Pruned != 1 || (file{path: abandoned}).cached() {
		t.Errorf("got %+v; want day 2, and the abandoned download pruned", r)
	}
	d.use(3)
	d.expect(1, 2, 3)
	if !(file{path: notes}).cached() {
		t.Error("the user's hidden file is gone")
	}
}
