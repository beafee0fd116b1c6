// Package testenv finds what tests need from outside the repository: real
// data and other people's programs. What is missing skips the test, or fails
// it when CI=true.
//
// Tests come in three lengths. With -short, as in make check, a test skips as
// soon as it asks for a service, real data or another program. Plain go test,
// as in make test, runs those too. NEEDLE_TEST_LONG adds the long forms.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Missing ends a test that cannot run on this machine.
func Missing(tb testing.TB, format string, args ...any) {
	tb.Helper()
	if os.Getenv("CI") == "true" {
		tb.Fatalf(format, args...)
	}
	tb.Skipf(format, args...)
}

// Needs skips the test under -short, and says what it would have needed. Every
// helper that hands out a service, real data or a program calls it.
func Needs(tb testing.TB, what string) {
	tb.Helper()
	if testing.Short() {
		tb.Skipf("needs %s, which -short leaves out; make test runs it", what)
	}
}

// Long reports whether NEEDLE_TEST_LONG asks for the full length of tests that
// have a short form.
func Long() bool { return os.Getenv("NEEDLE_TEST_LONG") != "" }

// OnlyLong skips a test that has no short form, and names the make target that
// runs it.
func OnlyLong(tb testing.TB, target string) {
	tb.Helper()
	if !Long() {
		tb.Skipf("is too slow for every run; make %s runs it", target)
	}
}

// Data returns the path of a file or folder of real data. The data is in
// $NEEDLE_TEST_DATA, or else in shared/data beside the repository.
func Data(tb testing.TB, name string) string {
	tb.Helper()
	Needs(tb, "real data")
	dir := os.Getenv("NEEDLE_TEST_DATA")
	if dir == "" {
		dir = filepath.Join(Root(tb), "..", "shared", "data")
	}
	path := filepath.Join(dir, name)
	if _, err := os.Stat(path); err != nil {
		Missing(tb, "needs real data (set NEEDLE_TEST_DATA): %v", err)
	}
	return path
}

// Tool returns the path of an installed program.
func Tool(tb testing.TB, name string) string {
	tb.Helper()
	Needs(tb, name)
	path, err := exec.LookPath(name)
	if err != nil {
		Missing(tb, "needs %s, which make test installs: %v", name, err)
	}
	return path
}

// Root returns the repository's top folder.
func Root(tb testing.TB) string {
	tb.Helper()
	dir, err := os.Getwd()
	if err != nil {
		tb.Fatal(err)
	}
	for {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
		parent := filepath.Dir(dir)
		if parent == dir {
			tb.Fatal("no go.mod above the working directory")
		}
		dir = parent
	}
}
