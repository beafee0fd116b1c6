package download

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

const (
	partSuffix = ".part"
	// A receipt shows that needle downloaded the file beside it. Its own time of
	// modification is when that file was last used.
	receiptSuffix = ".receipt"
)

// beside names a hidden file that belongs to the one at path.
func beside(path, suffix string) string {
	return filepath.Join(filepath.Dir(path), "."+filepath.Base(path)+suffix)
}

// receiptFor has the size, so that it does not pass for a file put there later.
func receiptFor(info fs.FileInfo) string { return fmt.Sprintf("v1 %d\n", info.Size()) }

// writeReceipt vouches for a finished download that is about to move to path.
func writeReceipt(path, finished string) error {
	info, err := os.Stat(finished)
	if err != nil {
		return err
	}
	return os.WriteFile(beside(path, receiptSuffix), []byte(receiptFor(info)), 0o644)
}

// kept is a download in the cache, whole or unfinished.
type kept struct {
	// path is that of the whole file. The bytes are in data, and note goes with them.
	path, data, note string
	size             int64
	used             time.Time
}

// prune removes downloads that no run has claimed, the longest unused first, until
// the rest fit in limit bytes. It returns how many it removed, and an error if the
// rest do not fit.
func prune(ctx context.Context, cache string, limit int64) (removed int, _ error) {
	lock, err := lockClaims(ctx, cache)
	if err != nil {
		return 0, err
	}
	defer lock.Close()
	needed, err := claimed(cache)
	if err != nil {
		return 0, err
	}
	downloads := inventory(cache)
	var total int64
	for _, d := range downloads {
		total += d.size
	}
	slices.SortStableFunc(downloads, func(a, b kept) int { return a.used.Compare(b.used) })
	for _, d := range downloads {
		if total <= limit || needed[d.path] {
			continue
		}
		if err := os.Remove(d.data); err != nil {
			return removed, err
		}
		_ = os.Remove(d.note) // Alone, it counts for nothing.
		total -= d.size
		removed++
	}
	if total > limit {
		return removed, fmt.Errorf("the files in use take %.1f MiB; a later run will prune them", float64(total)/(1<<20))
	}
	return removed, nil
}

// inventory lists what needle is known to have put in the cache.
func inventory(cache string) (downloads []kept) {
	hidden, _ := fs.Glob(os.DirFS(cache), "*/*/.*") // Only a bad pattern is an error.
	for _, name := range hidden {
		if d, ok := keptBy(filepath.Join(cache, name)); ok {
			downloads = append(downloads, d)
		}
	}
	return downloads
}

// keptBy returns the download that a hidden file is the receipt or the start of.
func keptBy(hidden string) (kept, bool) {
	suffix := filepath.Ext(hidden)
	name := strings.TrimSuffix(filepath.Base(hidden)[1:], suffix)
	path := filepath.Join(filepath.Dir(hidden), name)
	info, err := os.Lstat(hidden)
	if err != nil || !dumpName.MatchString(name) && !updateName.MatchString(name) {
		return kept{}, false
	}
	switch suffix {
	case partSuffix:
		return kept{path, hidden, partialOf(path).version, info.Size(), info.ModTime()}, true
	case receiptSuffix:
		receipt, _ := os.ReadFile(hidden) // One that cannot be read shows nothing.
		if whole, err := os.Lstat(path); err == nil && string(receipt) == receiptFor(whole) {
			return kept{path, path, hidden, whole.Size(), info.ModTime()}, true
		}
	}
	return kept{}, false
}
