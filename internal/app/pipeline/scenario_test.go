package pipeline_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

const (
	tableSize            = 1200
	firstAS, secondAS    = 64510, 64511
	remoteAS             = 64520
	shiftedPrefixes      = 300
	shiftedPrefixesShare = 0.5 * shiftedPrefixes / tableSize
)

// collector returns a world of one peer. It has tableSize prefixes through
// firstAS, and as many through secondAS.
func collector() *world {
	w := newWorld(1, false)
	w.minTable = 1
	w.steps = []step{{at: epoch, kind: feedUp}}
	w.send(0, firstAS, 0, tableSize)
	w.send(0, secondAS, tableSize, 2*tableSize)
	w.steps = append(w.steps, step{at: epoch, kind: endOfRIB, family: ipv4})
	return w
}

// send announces a range of the table through a neighbour.
func (w *world) send(at time.Duration, via uint32, from, to int) {
	s := step{at: epoch.Add(at), family: ipv4, route: route{path: [4]uint32{w.peers[0].as, via, remoteAS}, hop: w.peers[0].addr}}
	for i := from; i < to; i++ {
		s.announced = append(s.announced, path{prefix: netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i), byte(i >> 8), 0}), 24)})
	}
	w.steps = append(w.steps, s)
}

// shift moves some prefixes, steadily over three minutes.
func (w *world) shift(at time.Duration, via uint32) {
	const batch = shiftedPrefixes / 30
	for i := range 30 {
		w.send(at+time.Duration(i)*6*time.Second, via, i*batch, (i+1)*batch)
	}
}

func closedIncidents(h *streamtest.Harness) []*schemas.Incident {
	return slices.DeleteFunc(streamtest.Output(h, topics.Incidents), (*schemas.Incident).GetOpen)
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
			w := collector()
			for i, via := range c.shifts {
				w.shift(time.Duration(i+1)*time.Hour, via)
			}
			h := analyze(t, w)
			incidents := closedIncidents(h)
			if len(incidents) != 1 {
				t.Fatalf("got %d incidents: %v", len(incidents), incidents)
			}
			in := incidents[0]
			recoveredInHour := int(max(in.Recovered-int64(epoch), 0) / time.Hour.Microseconds())
			if in.Clusters != c.clusters || in.Repeats != c.repeats || recoveredInHour != c.recoveredInHour ||
				in.Start != int64(epoch.Add(time.Hour)) || in.Prefixes != shiftedPrefixes || in.Weight != shiftedPrefixesShare {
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
		w := collector()
		w.send(time.Hour, secondAS, 0, 200)
		w.send(time.Hour+pause, secondAS, 200, 400)
		if got := closedIncidents(analyze(t, w)); len(got) != want {
			t.Errorf("%v apart: got %d incidents, want %d", pause, len(got), want)
		}
	}
}

func TestSessionResetTakesOverNineTenths(t *testing.T) {
	for moved, want := range map[int]schemas.Kind{tableSize * 9 / 10: schemas.Kind_KIND_SHIFT, tableSize*9/10 + 1: schemas.Kind_KIND_SESSION_RESET} {
		w := collector()
		w.send(time.Hour, secondAS, 0, moved)
		got := closedIncidents(analyze(t, w))
		if len(got) != 1 || got[0].Kind != want {
			t.Errorf("%d moved: got %v, want %v", moved, got, want)
		}
	}
}

func TestProvisionalReportComesEarlyAndIsSuperseded(t *testing.T) {
	w := collector()
	w.send(time.Hour, secondAS, 0, 100)
	w.send(time.Hour+50*time.Second, secondAS, 100, 150)
	w.send(2*time.Hour, secondAS, 200, 205)
	records := w.records()
	h := start(t, w.config(), 1)
	push(h, records[:len(records)-1]...)

	h.Advance(epoch.Add(time.Hour + 90*time.Second))
	early := streamtest.Output(h, topics.Clusters)
	if len(early) != 1 || !early[0].Provisional || !early[0].Significant || early[0].Prefixes != 100 {
		t.Fatalf("after 90 s: got %v; want a provisional report of the first 100 prefixes", early)
	}
	h.Advance(epoch.Add(time.Hour + 659*time.Second))
	if got := streamtest.Output(h, topics.Clusters); len(got) != 1 {
		t.Fatalf("before the cluster is final: got %v", got)
	}
	h.Advance(epoch.Add(time.Hour + 661*time.Second))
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

	push(h, records[len(records)-1])
	h.Drain()
	if got := streamtest.Output(h, topics.Clusters)[3:]; len(got) != 1 || got[0].Provisional {
		t.Errorf("a cluster below the threshold gave %v; want only a final report", got)
	}
}

func TestTableTransferIsMarkedAndCounted(t *testing.T) {
	for repeated, transfer := range map[int]bool{tableSize: true, tableSize / 2: false} {
		w := collector()
		w.send(time.Hour, firstAS, 0, repeated)
		h := analyze(t, w)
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

func TestFirstTableWithSeveralPathsIsABaseline(t *testing.T) {
	w := newWorld(1, false)
	w.peers[0].addPath = true
	w.steps = []step{{at: epoch, kind: feedUp}}
	w.send(time.Second, firstAS, 0, 1)
	w.send(time.Second, secondAS, 0, 1)
	w.steps[2].announced[0].id = 1
	w.steps = append(w.steps, step{at: epoch.Add(time.Minute), kind: endOfRIB, family: ipv4})
	mustEqual(t, "loading a table", modelledRows(w, analyze(t, w)), tables{})
}
