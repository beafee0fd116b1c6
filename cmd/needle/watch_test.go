package main

import (
	"strings"
	"testing"

	"github.com/needle-bgp/needle/internal/refdata/watchlist"
	"github.com/needle-bgp/needle/internal/testenv"
)

func TestWatchInitWritesAListThatCanBeRead(t *testing.T) {
	stdout, stderr, code := invoke(t, "watch", "init", "AS9558", testenv.Data(t, "mrt/rrc06-2021"))
	if code != 0 || !strings.Contains(stderr, "no table dump") || !strings.Contains(stdout, "2404:5780:3::/48") {
		t.Fatalf("exit code %d:\n%s%s", code, stdout, stderr)
	}
	if _, err := watchlist.Parse(stdout); err != nil {
		t.Errorf("%v:\n%s", err, stdout)
	}
}
