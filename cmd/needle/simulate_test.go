package main

import (
	"bytes"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/needle-bgp/needle/internal/sim"
)

func TestInterceptionCommands(t *testing.T) {
	demo, err := sim.NewDemo(t.Context(), 1, t.TempDir())
	if err != nil {
		t.Fatal(err)
	}

	t.Run("simulate", func(t *testing.T) {
		args := []string{"simulate", "--as-rel", demo.Relations, "--kinds=moas,lawful", "--trials=7", "--vantages=8", "--rounds=3"}
		got := succeed(t, args...)
		if !regexp.MustCompile(`(?s)^Simulated.*\nmoas +7 [^\n]*\nlawful +7 .*\non +20 .*\noff +20 `).MatchString(got) {
			t.Errorf("want 7 trials of two kinds, and two rounds of ten targets after the first:\n%s", got)
		}
		if again := succeed(t, args...); again != got {
			t.Errorf("the same seed then gave:\n%s", again)
		}
	})

	t.Run("hops map by --pfx2as, unless they are in --ixps", func(t *testing.T) {
		detours := func(args ...string) []byte {
			out := t.TempDir()
			succeed(t, append([]string{"analyze", "--out", out, "--pfx2as", demo.Addresses, demo.Traceroutes}, args...)...)
			return contentOf(t, filepath.Join(out, "detours.jsonl"))
		}
		first, _, _ := bytes.Cut(detours(), []byte("\n"))
		upstart := decodeJSON[struct{ Upstarts []uint32 }](t, first).Upstarts[0]
		var exchange []byte
		for line := range strings.Lines(string(contentOf(t, demo.Addresses))) {
			if f := strings.Fields(line); f[len(f)-1] == fmt.Sprint(upstart) {
				exchange = fmt.Appendf(exchange, "%s/%s\n", f[0], f[1])
			}
		}
		if got := detours("--ixps", fileWith(t, "ixps.txt", exchange)); bytes.Contains(got, fmt.Appendf(nil, " %d ", upstart)) {
			t.Errorf("AS%d is still on the paths: %s", upstart, got)
		}
	})

	bad := fileWith(t, "bad.txt", []byte("# A comment.\nnonsense\n"))
	for _, c := range []struct {
		args []string
		want string
	}{
		{[]string{"simulate"}, "--as-rel"},
		{[]string{"simulate", "--as-rel", demo.Relations, "--kinds=mos"}, "moas"},
		{[]string{"simulate", "--as-rel", demo.Relations, "--rounds=1"}, "--rounds"},
		{[]string{"analyze", "--pfx2as", bad, demo.Traceroutes}, "bad.txt: line 2"},
		{[]string{"analyze", "--ixps", bad, demo.Traceroutes}, "bad.txt: line 2"},
	} {
		if _, stderr, code := invoke(t, c.args...); code != exitUsage || !strings.Contains(stderr, c.want) {
			t.Errorf("%q: exit code %d and %q, want %d and %q", c.args, code, stderr, exitUsage, c.want)
		}
	}
}
