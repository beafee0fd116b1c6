package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/needle-bgp/needle/internal/output/rows"
	"github.com/needle-bgp/needle/internal/output/store"
	"github.com/needle-bgp/needle/internal/output/store/storetest"
	"github.com/needle-bgp/needle/internal/sim"
)

func TestDemo(t *testing.T) {
	dsn := storetest.DSN(t)
	t.Setenv("NEEDLE_STORE_DSN", dsn)
	t.Setenv("NEEDLE_HTTP_LISTEN", "127.0.0.1:0")
	report, advice := serveDemo(t)
	db := storetest.Open(t, store.Config{DSN: dsn})
	count := func(t *testing.T, from string) string {
		t.Helper()
		return storetest.Rows(t, db, "SELECT count() FROM "+from)[0][0]
	}

	t.Run("says that it is simulated", func(t *testing.T) {
		if !strings.HasPrefix(report, "SIMULATED DATA") {
			t.Errorf("the report begins %.80q", report)
		}
	})
	t.Run("fills every table", func(t *testing.T) {
		for _, name := range rows.Names(rows.Options{Updates: true, Repairs: true}) {
			if count(t, name+" WHERE dataset = 'demo'") == "0" {
				t.Errorf("%s is empty", name)
			}
		}
	})
	t.Run("tells what was planted and no more", func(t *testing.T) {
		demo, err := sim.NewDemo(t.Context(), 1, t.TempDir())
		if err != nil {
			t.Fatal(err)
		}
		for _, p := range demo.Planted {
			stories := storiesOf(p)
			if len(stories) == 0 {
				t.Errorf("nothing is expected of %s", p.Kind)
			}
			for _, story := range stories {
				if count(t, story) == "0" {
					t.Errorf("%s: no rows in %s", p.Kind, story)
				}
			}
		}
		for from, want := range map[string]string{
			"incidents WHERE significant":                               "8",
			"alerts WHERE severity = 'critical'":                        "2",
			"alerts WHERE kind = 'silent_feed'":                         "0",
			"anomalies WHERE usual_prefix LIKE '10.2.%'":                "0",
			"(SELECT DISTINCT kind FROM incidents)":                     "9",
			"(SELECT DISTINCT cause FROM flaps)":                        "3",
			"(SELECT DISTINCT peer_as FROM inconsistencies)":            "1",
			"(SELECT DISTINCT source FROM sessions WHERE state = 'up')": "2",
		} {
			if got := count(t, from); got != want {
				t.Errorf("%s has %s rows, want %s", from, got, want)
			}
		}
	})
	t.Run("suggests queries that work", func(t *testing.T) {
		queries := regexp.MustCompile(`(?m) sql "(.*)"$`).FindAllStringSubmatch(advice, -1)
		if len(queries) != len(demoQueries) {
			t.Fatalf("found %d queries in:\n%s", len(queries), advice)
		}
		for _, query := range queries {
			if len(storetest.Rows(t, db, query[1])) == 0 {
				t.Errorf("no rows from %s", query[1])
			}
		}
	})
	t.Run("serves the console", func(t *testing.T) {
		response, err := http.Get(regexp.MustCompile(`http://127\.0\.0\.1:\d+/`).FindString(advice))
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		if page, _ := io.ReadAll(response.Body); !strings.Contains(string(page), "is intercepting traffic") {
			t.Errorf("the front page lacks the open alert: %s\n%.500s", response.Status, page)
		}
	})
}

// serveDemo returns what the demo has printed by the time it serves.
func serveDemo(t *testing.T) (stdout, stderr string) {
	t.Helper()
	ctx, interrupt := context.WithCancel(t.Context())
	reader, writer := io.Pipe()
	var out, errOut strings.Builder
	exited := make(chan int, 1)
	go func() {
		exited <- run(ctx, []string{"demo", "--serve"}, &out, writer)
		writer.Close()
	}()
	t.Cleanup(func() {
		interrupt()
		reader.Close()
		if code := <-exited; code != 0 {
			t.Errorf("exit code %d:\n%s", code, &errOut)
		}
	})
	for lines := bufio.NewScanner(reader); lines.Scan(); {
		if fmt.Fprintln(&errOut, lines.Text()); strings.Contains(lines.Text(), "http://") {
			return out.String(), errOut.String()
		}
	}
	t.Fatal("the demo ended without serving")
	return "", ""
}

// storiesOf returns tables with conditions, each of which must have a row.
func storiesOf(p sim.Planted) []string {
	within := func(column string, seconds int64) string {
		return fmt.Sprintf(" AND toUnixTimestamp(%s) BETWEEN %d AND %d", column, p.Start.Unix()-60, p.Start.Unix()+seconds)
	}
	soon := within("start", 120)
	incident := func(kind string) string {
		return fmt.Sprintf("incidents WHERE kind = '%s' AND significant AND abs(prefixes / %d - 1) < 0.05", kind, len(p.Prefixes)) + soon
	}
	if p.Kind == sim.FeedReset {
		return []string{fmt.Sprintf("session_log WHERE peer = '%s' AND state = 'feed_lost'", p.Router.Loopback) + within("time", 1)}
	}
	prefix := fmt.Sprintf(" WHERE prefix = '%s'", p.Prefixes[0])
	blamed := prefix + fmt.Sprintf(" AND suspects[1] = %d", p.Culprit)
	return map[sim.Kind][]string{
		sim.SessionReset:    {incident("session_reset"), fmt.Sprintf("quakes WHERE ases.asn[1] = %d AND NOT provisional", p.NeighbourAS) + soon},
		sim.HotPotato:       {incident("hot_potato")},
		sim.Outage:          {incident("outage"), fmt.Sprintf("quakes WHERE ases.asn[1] = %d", p.OriginAS) + soon},
		sim.PathChange:      {incident("path_change")},
		sim.Transient:       {incident("transient")},
		sim.Appearance:      {incident("appearance")},
		sim.NewSession:      {incident("session_recovery")},
		sim.MEDOscillation:  {"flaps" + prefix + " AND cause = 'med_oscillation'"},
		sim.SlowFlap:        {"flaps" + prefix + " AND cause = 'announce_withdraw'"},
		sim.UnstableSession: {"flaps" + prefix + " AND cause = 'unstable_session'"},
		sim.InconsistentPeer: {
			incident("shift"), fmt.Sprintf("inconsistencies%s AND has(worse.router, '%s')", prefix, p.Router.Name),
			fmt.Sprintf("peer_summaries WHERE peer_as = %d AND prefixes = %d", p.NeighbourAS, len(p.Prefixes)) + soon,
		},
		sim.Hijack: {
			"alerts" + blamed + " AND kind = 'hijack' AND severity = 'critical' AND state = 'resolved' AND monitors > 5" +
				" AND arrayStringConcat(evidence) LIKE '%RPKI%did not follow%'" + soon,
			fmt.Sprintf("(SELECT 1 FROM updates%s AND origin_as = %d HAVING max(time) - min(time) > 120)", prefix, p.Culprit),
		},
		sim.Leak: {"alerts" + blamed + " AND kind = 'leak' AND state = 'resolved'" + soon},
		sim.Interception: {
			"alerts" + blamed + " AND kind = 'interception' AND state = 'open'",
			"detours" + blamed + " AND verdict = 'interception'" + within("start", int64(sim.Period.Seconds())),
		},
		sim.SilentFailure: {
			fmt.Sprintf("outages%s AND blamed_as = %d AND traceroute_as != blamed_as AND direction = 'reverse' AND NOT open", prefix, p.Culprit) + soon,
			fmt.Sprintf("repairs%s AND poisoned_as = %d AND action = 'lifted' AND toUnixTimestamp(time) = %d", prefix, p.Culprit, p.End.Unix()),
		},
	}[p.Kind]
}

func TestDemoCannotServeWithoutAStore(t *testing.T) {
	if _, message, code := invoke(t, "demo", "--serve", "--no-store"); code != exitUsage {
		t.Errorf("exit code %d: %s", code, message)
	}
}
