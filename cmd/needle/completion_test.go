package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func TestCompletion(t *testing.T) {
	const words, files = cobra.ShellCompDirectiveNoFileComp, cobra.ShellCompDirectiveDefault
	for _, c := range []struct {
		typed, offered string
		directive      cobra.ShellCompDirective
	}{
		{"analyze ", "", files},
		{"analyze --weights ", "", files},
		{"analyze --out ", "", cobra.ShellCompDirectiveFilterDirs},
		{"analyze --format ", "text json", words},
		{"analyze --from ", "", words},
		{"setup --from ", "tgz", cobra.ShellCompDirectiveFilterFileExt},
		{"config check ", "", files},
		{"seismograph ", "", files},
		{"run ", "", words},
		{"run --config ", "yml yaml", cobra.ShellCompDirectiveFilterFileExt},
		{"run --roles processors,", "processors,ingest processors,sink", words},
		{"sql --format ", "table json csv tsv", words},
	} {
		got := succeed(t, strings.Split(cobra.ShellCompNoDescRequestCmd+" "+c.typed, " ")...)
		want := strings.TrimSpace(fmt.Sprintf("%s :%d", c.offered, c.directive))
		if got = strings.Join(strings.Fields(got), " "); got != want {
			t.Errorf("%q: got %q, want %q", c.typed, got, want)
		}
	}
	if got := succeed(t, cobra.ShellCompRequestCmd, "sql", "--example", ""); !strings.Contains(got, "\nflapping\tThe prefixes") {
		t.Errorf("--example offers %q", got)
	}
}

func TestVersion(t *testing.T) {
	release = "1.2.3"
	defer func() { release = "" }()
	for _, arg := range []string{"version", "--version"} {
		if got := succeed(t, arg); !strings.HasPrefix(got, "needle 1.2.3\n") {
			t.Errorf("%s printed %q", arg, got)
		}
	}
}
