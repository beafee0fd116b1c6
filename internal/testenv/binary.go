package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Binary builds needle, for a test that runs it as a process.
// It takes $NEEDLE_TEST_BINARY instead, which make sets to save each test the
// linking.
func Binary(tb testing.TB) string {
	tb.Helper()
	Needs(tb, "the needle binary")
	if path := os.Getenv("NEEDLE_TEST_BINARY"); path != "" {
		// Looking at it makes it part of what go test caches a result by.
		if _, err := os.Stat(path); err != nil {
			tb.Fatal(err)
		}
		return path
	}
	path := filepath.Join(tb.TempDir(), "needle")
	build := exec.CommandContext(tb.Context(), "go", "build", "-o", path, "./cmd/needle")
	build.Dir = Root(tb)
	if out, err := build.CombinedOutput(); err != nil {
		tb.Fatalf("building needle: %v\n%s", err, out)
	}
	return path
}
