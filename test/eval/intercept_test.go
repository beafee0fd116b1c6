package eval_test

import (
	"fmt"
	"os"
	"testing"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/protocol/traceroute"
	"github.com/needle-bgp/needle/internal/refdata/asrel"
	"github.com/needle-bgp/needle/internal/refdata/pfx2as"
	"github.com/needle-bgp/needle/internal/sim"
	"github.com/needle-bgp/needle/internal/sim/experiment"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/processors/anomaly"
	"github.com/needle-bgp/needle/processors/intercept"
	"github.com/needle-bgp/needle/processors/tracker"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

const graphOf2013, graphOf2026 = "20131101.as-rel.txt.bz2", "20260401.as-rel2.txt.bz2"

// published holds Tables 2 and 3 of Li et al.
var published = map[sim.Change][]string{
	sim.MOAS:         {"10000", "4336 (43.4%)", "267/425 (62.82%)", "169/3911 (4.32%)", "436/4336 (10.06%)"},
	sim.MOASEvasion:  {"10000", "5602 (56.0%)", "1223/1893 (64.61%)", "222/3709 (5.98%)", "1445/5602 (25.79%)"},
	sim.MoreSpecific: {"10000", "9813 (98.1%)", "115/124 (92.74%)", "1/9689 (0.01%)", "116/9813 (1.18%)"},
}

func simulateInternet(t *testing.T, graph string) (config.Config, *sim.Internet) {
	t.Helper()
	long(t)
	relations, err := asrel.Read(testenv.Data(t, "asrel/"+graph))
	if err != nil {
		t.Fatal(err)
	}
	internet, err := sim.NewInternet(relations, 150, 1)
	if err != nil {
		t.Fatal(err)
	}
	cfg := config.Default()
	cfg.Reference.Relations = relations
	return cfg, internet
}

func TestInterceptionMisses(t *testing.T) {
	for _, graph := range []string{graphOf2013, graphOf2026} {
		t.Run(graph[:8], func(t *testing.T) {
			cfg, internet := simulateInternet(t, graph)
			rows := [][]string{experiment.ScoreHeadings()}
			var large, all experiment.Count
			lawfulAlerts := 0
			for _, kind := range sim.Changes() {
				score, err := experiment.Attacks(t.Context(), cfg, internet, kind, 1000)
				if err != nil {
					t.Fatal(err)
				}
				rows = append(rows, score.Cells(kind))
				if paper := published[kind]; paper != nil {
					rows = append(rows, append(append([]string{"  in the paper"}, paper...), "-", "-", "-"))
					large, all = large.Plus(score.Large), all.Plus(score.Large).Plus(score.Small)
				} else if kind == sim.Lawful {
					lawfulAlerts = score.Alerted
				}
			}
			printTable(t, "Simulated interceptions on "+graph+", from 150 vantage points, by the share of ASes polluted. A miss made no Upstart-AS.", rows...)
			target(t, large.Trials > 0 && large.Missed() <= 0.0226, "of the paper's three kinds with over 5%% polluted, %v missed; at most 2.26%%", large)
			target(t, all.Missed() <= 0.1, "of the paper's three kinds, %v missed; at most 10%%", all)
			target(t, lawfulAlerts == 0, "%d lawful changes were called interceptions; none", lawfulAlerts)
		})
	}
}

func TestInterceptionFalseAlarms(t *testing.T) {
	cfg, internet := simulateInternet(t, graphOf2013)
	rows, alarms := [][]string{experiment.AlarmHeadings()}, map[bool]experiment.Alarms{}
	for _, suppress := range []bool{true, false} {
		cfg.Interception.Suppress = suppress
		a, err := experiment.Calm(t.Context(), cfg, internet, sim.DefaultWeather(), 10, 720)
		if err != nil {
			t.Fatal(err)
		}
		rows, alarms[suppress] = append(rows, a.Cells(suppress)), a
	}
	printTable(t, fmt.Sprintf("False alarms on 10 simulated targets in 5 days: %v.", sim.DefaultWeather()), rows...)
	target(t, alarms[true].Alerts == 0, "%d alerts; none", alarms[true].Alerts)
	target(t, alarms[true].Rate() < 0.0028, "%.2f%% undetermined; under 0.28%%", 100*alarms[true].Rate())
}

// The measurement is of a name that a CDN serves from many addresses, so it is
// read both by address, as needle does, and as the one site that it is.
func TestInterceptionOnAtlas(t *testing.T) {
	long(t)
	cfg := config.Default()
	var err error
	if cfg.Interception.Addresses, err = pfx2as.Read(testenv.Data(t, "meta/RouteViewIPv4.pfx2as.gz")); err != nil {
		t.Fatal(err)
	}
	if cfg.Interception.Exchanges, err = pfx2as.ReadExchanges(testenv.Data(t, "meta/ixs_202310.jsonl")); err != nil {
		t.Fatal(err)
	}
	saved, err := os.Open(testenv.Data(t, "traceroute/atlas/msm79031607-Reuters.json"))
	if err != nil {
		t.Fatal(err)
	}
	defer saved.Close()
	file, err := traceroute.Read(saved, "")
	if err != nil {
		t.Fatal(err)
	}
	rows := [][]string{{"Targets", "Suppression", "Undetermined"}}
	for _, targets := range []string{"each address", "one site"} {
		found := map[bool]int{}
		for _, suppress := range []bool{true, false} {
			cfg.Interception.Suppress = suppress
			h := streamtest.New(t, 1,
				stream.NewStage("tracker", tracker.New(cfg.Events, cfg.Network,
					anomaly.Observe(cfg.Anomalies, cfg.Buddies, cfg.Reference), intercept.Observe(cfg.Interception, cfg.Reference))),
				stream.NewStage("intercept", intercept.New(cfg.Interception, nil)))
			for _, trace := range file.Traceroutes {
				if targets == "one site" {
					trace.Destination = file.Traceroutes[0].Destination
				}
				streamtest.Push(h, topics.Traceroutes, stream.Time(trace.Measured), trace)
			}
			h.Drain()
			for _, d := range streamtest.Output(h, topics.Detours) {
				if d.Version == 1 {
					found[suppress]++
				}
			}
			rows = append(rows, []string{targets, map[bool]string{true: "on", false: "off"}[suppress], fmt.Sprint(found[suppress])})
		}
		target(t, found[true] < found[false], "by %s, suppression leaves %d of %d alarms; fewer than without", targets, found[true], found[false])
	}
	printTable(t, fmt.Sprintf("Alarms on %d real traceroutes from RIPE Atlas, in 24 rounds. There is no BGP data for them, so none can become an alert.", len(file.Traceroutes)), rows...)
}
