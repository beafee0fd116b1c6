package download

import (
	"context"
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/gofrs/flock"
)

// claimsFolder has a file for each run, which lists the files that the run needs,
// one to a line. A claim holds while its file is locked, so it ends with its
// process.
const claimsFolder = ".claims"

// lockClaims keeps a claim from being made while the cache is pruned.
func lockClaims(ctx context.Context, cache string) (*flock.Flock, error) {
	if err := os.MkdirAll(filepath.Join(cache, claimsFolder), 0o755); err != nil {
		return nil, err
	}
	lock := flock.New(filepath.Join(cache, claimsFolder+".lock"))
	_, err := lock.TryLockContext(ctx, 20*time.Millisecond)
	return lock, err
}

// claim keeps files from being pruned until ctx ends, and notes their use.
func claim(ctx context.Context, cache string, files []file) error {
	lock, err := lockClaims(ctx, cache)
	if err != nil {
		return err
	}
	defer lock.Close()
	var list strings.Builder
	now := time.Now()
	for _, f := range files {
		list.WriteString(strings.TrimPrefix(f.path, cache) + "\n")
		_ = os.Chtimes(beside(f.path, receiptSuffix), now, now) // It may have none.
	}
	held := flock.New(filepath.Join(cache, claimsFolder, rand.Text()))
	if err := os.WriteFile(held.Path(), []byte(list.String()), 0o644); err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { _ = held.Close() })
	return held.Lock()
}

// claimed returns the paths that any run needs, and removes the claims that have
// ended. The caller has locked the claims.
func claimed(cache string) (map[string]bool, error) {
	claims, err := os.ReadDir(filepath.Join(cache, claimsFolder))
	if err != nil {
		return nil, err
	}
	paths := map[string]bool{}
	for _, entry := range claims {
		held := flock.New(filepath.Join(cache, claimsFolder, entry.Name()))
		if ended, _ := held.TryLock(); ended { // In doubt, the claim holds.
			if err := errors.Join(held.Close(), os.Remove(held.Path())); err != nil {
				return nil, err
			}
			continue
		}
		list, err := os.ReadFile(held.Path())
		if err != nil {
			return nil, err
		}
		for line := range strings.Lines(string(list)) {
			paths[filepath.Join(cache, strings.TrimSpace(line))] = true
		}
	}
	return paths, nil
}
