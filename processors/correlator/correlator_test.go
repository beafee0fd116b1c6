package correlator_test

import (
	"slices"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

const tableSize, firstAS, secondAS = 1200, 64510, 64511

// collector returns one vantage point that has tableSize prefixes through
// firstAS, and as many through secondAS.
func collector(t *testing.T) *scenario.Collector {
	n := scenario.NewCollector(t, 1)
	n.All().Dump(scenario.Path(firstAS, scenario.OriginAS).For(0, tableSize), scenario.Path(secondAS, scenario.OriginAS).For(tableSize, 2*tableSize))
	return n
}

// announce routes a range of the table through a neighbour, some time into the story.
func announce(n *scenario.Collector, at time.Duration, via uint32, from, to int) {
	n.Now = scenario.Epoch.Add(at)
	n.All().AnnounceAll(scenario.Path(via, scenario.OriginAS).For(from, to))
}

func closedIncidents(h *streamtest.Harness) []*schemas.Incident {
	return slices.DeleteFunc(streamtest.Output(h, topics.Incidents), (*schemas.Incident).GetOpen)
}

func TestSessionResetTakesOverNineTenths(t *testing.T) {
	for moved, want := range map[int]schemas.Kind{tableSize * 9 / 10: schemas.Kind_KIND_SHIFT, tableSize*9/10 + 1: schemas.Kind_KIND_SESSION_RESET} {
		n := collector(t)
		announce(n, time.Hour, secondAS, 0, moved)
		got := closedIncidents(n.Finish())
		if len(got) != 1 || got[0].Kind != want {
			t.Errorf("%d moved: got %v, want %v", moved, got, want)
		}
	}
}

func TestProvisionalReportComesEarlyAndIsSuperseded(t *testing.T) {
	n := collector(t)
	announce(n, time.Hour, secondAS, 0, 100)
	announce(n, time.Hour+50*time.Second, secondAS, 100, 150)
	announce(n, 2*time.Hour, secondAS, 200, 205)
	records := n.Records
	h := scenario.Start(t, n.Config, 1)
	scenario.Push(h, records[:len(records)-1]...)

	h.Advance(scenario.Epoch.Add(time.Hour + 90*time.Second))
	early := streamtest.Output(h, topics.Clusters)
	if len(early) != 1 || !early[0].Provisional || !early[0].Significant || early[0].Prefixes != 100 {
		t.Fatalf("after 90 s: got %v; want a provisional report of the first 100 prefixes", early)
	}
	h.Advance(scenario.Epoch.Add(time.Hour + 659*time.Second))
	if got := streamtest.Output(h, topics.Clusters); len(got) != 1 {
		t.Fatalf("before the cluster is final: got %v", got)
	}
	h.Advance(scenario.Epoch.Add(time.Hour + 661*time.Second))
	all := streamtest.Output(h, topics.Clusters)
	if len(all) != 3 {
		t.Fatalf("got %v; want the early report, the final one, and the early one retired", all)
	}
	final, retired := all[1], all[2]
	if final.Provisional || final.Prefixes != 150 || final.Id == early[0].Id {
		t.Errorf("the final report is %v", final)
	}
	if retired.Id != early[0].Id || retired.Version <= early[0].Version || retired.SupersededBy != final.Id {
		t.Errorf("the retired report is %v", retired)
	}

	scenario.Push(h, records[len(records)-1])
	h.Drain()
	if got := streamtest.Output(h, topics.Clusters)[3:]; len(got) != 1 || got[0].Provisional {
		t.Errorf("a cluster below the threshold gave %v; want only a final report", got)
	}
}

func TestTableTransferIsMarkedAndCounted(t *testing.T) {
	for repeated, transfer := range map[int]bool{tableSize: true, tableSize / 2: false} {
		n := collector(t)
		announce(n, time.Hour, firstAS, 0, repeated)
		h := n.Finish()
		if bins := streamtest.Output(h, topics.Bins); len(bins) != 1 || bins[0].TableTransfer != transfer || bins[0].AaDup1 != uint64(repeated) {
			t.Errorf("%d repeats: got bins %v", repeated, bins)
		}
		clusters := streamtest.Output(h, topics.Clusters)
		if len(clusters) == 0 || slices.ContainsFunc(clusters, func(c *schemas.Cluster) bool { return c.TableTransfer != transfer || c.Events != uint32(repeated) }) {
			t.Errorf("%d repeats: got clusters %v", repeated, clusters)
		}
		if got := closedIncidents(h); (len(got) == 0) != transfer {
			t.Errorf("%d repeats: got incidents %v", repeated, got)
		}
	}
}
