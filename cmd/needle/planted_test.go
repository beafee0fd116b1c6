package main

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/sim"
)

func TestPlantedIncidentsAreEachReportedOnce(t *testing.T) {
	for seed := uint64(1); seed <= 3; seed++ {
		for _, nextHopSelf := range []bool{false, true} {
			t.Run(fmt.Sprintf("seed=%d,next-hop-self=%t", seed, nextHopSelf), func(t *testing.T) {
				t.Parallel()
				scenario, files := simulated(t, sim.Config{Seed: seed, NextHopSelf: nextHopSelf})
				settings := fmt.Sprintf("network:\n  asn: %d\n  routers:\n", scenario.ASN)
				for _, r := range scenario.Routers {
					settings += fmt.Sprintf("    - {name: %s, addresses: [%s]}\n", r.Name, r.Loopback)
				}
				for name, settings := range map[string]string{"learned": "", "configured": settings} {
					t.Run(name, func(t *testing.T) {
						out := t.TempDir()
						report := analyzeJSON(t, "--config", fileWith(t, "needle.yaml", []byte(settings)),
							"--weights", files.Weights, "--out", out, files.MRT[0], files.MRT[1])
						checkPlanted(t, scenario.Planted, slices.Concat(report.Incidents, report.Distant), out)
					})
				}
			})
		}
	}
}

func checkPlanted(t *testing.T, planted []sim.Planted, significant []jsonRow, out string) {
	flaps := tableRows(t, out, "flaps")
	for _, p := range planted {
		switch p.Kind {
		case sim.SessionReset, sim.HotPotato, sim.Outage:
			significant = without(t, p, significant, func(in jsonRow) bool { return describes(in, p) })
		case sim.MEDOscillation, sim.SlowFlap, sim.UnstableSession:
			for _, prefix := range p.Prefixes {
				flaps = without(t, p, flaps, func(f jsonRow) bool { return describesFlap(f, p, prefix) })
			}
		case sim.FeedReset:
			for _, row := range slices.Concat(tableRows(t, out, "events"), tableRows(t, out, "bins")) {
				for _, at := range []time.Time{row.Start, row.Minute} {
					if at.After(p.Start.Add(-time.Minute)) && at.Before(p.End.Add(2*time.Minute)) {
						t.Fatalf("the feed's reset gave %+v", row)
					}
				}
			}
		}
	}
	for _, row := range slices.Concat(significant, flaps) {
		t.Errorf("nothing planted explains: %s %s", row.Start.Format(time.TimeOnly), row.Summary)
	}
}

// without removes the one row that must report a planted incident.
func without(t *testing.T, p sim.Planted, rows []jsonRow, reports func(jsonRow) bool) []jsonRow {
	t.Helper()
	rest := slices.DeleteFunc(rows, reports)
	if n := len(rows) - len(rest); n != 1 {
		t.Errorf("the %s at %s, of %d prefixes, is reported %d times", p.Kind, p.Start.Format(time.TimeOnly), len(p.Prefixes), n)
	}
	return rest
}

func within(a, b time.Time, d time.Duration) bool { return a.Sub(b).Abs() <= d }

// describes allows for background churn that happens to share a cause.
func describes(in jsonRow, p sim.Planted) bool {
	if in.Kind != string(p.Kind) || !within(in.Start, p.Start, 90*time.Second) || in.Repeats != 0 ||
		math.Abs(float64(in.Prefixes)/float64(len(p.Prefixes))-1) > 0.02 || math.Abs(in.Weight/p.Weight-1) > 0.02 {
		return false
	}
	router := p.Router.Loopback.String()
	switch p.Kind {
	case sim.SessionReset:
		return in.Router == router && in.NeighbourAS == p.NeighbourAS && within(in.Recovered, p.End, time.Minute)
	case sim.Outage:
		return in.OriginAS == p.OriginAS && within(in.Recovered, p.End, time.Minute)
	default:
		return in.Causes[0].Router == router && in.Recovered.IsZero()
	}
}

func describesFlap(f jsonRow, p sim.Planted, prefix netip.Prefix) bool {
	want := map[sim.Kind]string{
		sim.MEDOscillation:  "persistent med_oscillation",
		sim.SlowFlap:        "frequent announce_withdraw",
		sim.UnstableSession: "persistent unstable_session",
	}[p.Kind]
	// Every router in an oscillation takes part, so it has no one place.
	placed := p.Kind == sim.MEDOscillation || f.Router == p.Router.Loopback.String() && f.NeighbourAS == p.NeighbourAS
	return f.Prefix == prefix.String() && f.Kind+" "+f.Cause == want && placed &&
		within(f.Start, p.Start, time.Minute) && within(f.End, p.End, time.Minute)
}
