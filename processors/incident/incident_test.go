package incident_test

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

const (
	shiftedPrefixes      = 300
	shiftedPrefixesShare = 0.5 * shiftedPrefixes / tableSize
)

// shift moves some prefixes, steadily over three minutes.
func shift(n *scenario.Collector, at time.Duration, via uint32) {
	const steps = 30
	const batch = shiftedPrefixes / steps
	for i := range steps {
		announce(n, at+time.Duration(i)*3*time.Minute/steps, via, i*batch, (i+1)*batch)
	}
}

func TestIncidentsJoinClusters(t *testing.T) {
	for _, c := range []struct {
		name              string
		shifts            []uint32 // an hour apart
		clusters, repeats uint32
		recoveredInHour   int
	}{
		{"one slow shift", []uint32{secondAS}, 3, 0, 0},
		{"and its recovery", []uint32{secondAS, firstAS}, 6, 0, 2},
		{"and its return", []uint32{secondAS, firstAS, secondAS}, 9, 1, 0},
		{"three times over", []uint32{secondAS, firstAS, secondAS, firstAS, secondAS, firstAS}, 18, 2, 6},
	} {
		t.Run(c.name, func(t *testing.T) {
			n := collector(t)
			for i, via := range c.shifts {
				shift(n, time.Duration(i+1)*time.Hour, via)
			}
			h := n.Finish()
			incidents := closedIncidents(h)
			if len(incidents) != 1 {
				t.Fatalf("got %d incidents: %v", len(incidents), incidents)
			}
			in := incidents[0]
			recoveredInHour := int(max(in.Recovered-int64(scenario.Epoch), 0) / time.Hour.Microseconds())
			if in.Clusters != c.clusters || in.Repeats != c.repeats || recoveredInHour != c.recoveredInHour ||
				in.Start != int64(scenario.Epoch.Add(time.Hour)) || in.Prefixes != shiftedPrefixes || in.Weight != shiftedPrefixesShare {
				t.Errorf("got %v; want %+v", in, c)
			}
			for _, cluster := range streamtest.Output(h, topics.Clusters) {
				if !cluster.Provisional && !slices.Equal(cluster.Incidents, []string{in.Id}) {
					t.Errorf("a cluster is part of %v, not of %s", cluster.Incidents, in.Id)
				}
			}
		})
	}
}

func TestShiftsOfOtherPrefixesJoinOnlyWhenClose(t *testing.T) {
	for pause, want := range map[time.Duration]int{5 * time.Minute: 1, 5*time.Minute + time.Second: 2} {
		n := collector(t)
		announce(n, time.Hour, secondAS, 0, 200)
		announce(n, time.Hour+pause, secondAS, 200, 400)
		if got := closedIncidents(n.Finish()); len(got) != want {
			t.Errorf("%v apart: got %d incidents, want %d", pause, len(got), want)
		}
	}
}
