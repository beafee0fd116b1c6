package seismograph_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/processors/seismograph"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

const norms = 100

func feedWithFewNorms(t *testing.T) *feed {
	cfg := seismograph.DefaultConfig()
	cfg.Norms = norms
	f := newFeed(t, cfg)
	f.run(240, calm)
	return f
}

// tally adds changes of some consecutive ASes to the coming minute.
func (f *feed) tally(first uint32, ases int, changes uint64) {
	part := &schemas.Tally{}
	for i := range uint32(ases) {
		part.Ases, part.Changes = append(part.Ases, first+i), append(part.Changes, changes)
	}
	streamtest.Push(f.Harness, topics.Tallies, at(f.minute+1), part)
}

func TestABusyASEntersAQuakeThatIsFull(t *testing.T) {
	const tallied, late = 3, 64999
	f := feedWithFewNorms(t)
	f.tally(1, norms-tallied, 1)
	f.run(1, newPaths(50_000))
	f.tally(late, 1, 399_000)
	f.run(1, newPaths(50_000))
	if q := f.quake(t); q.Ases[0].Asn != late || f.Dropped("quake_ases") != 1 {
		t.Errorf("got %v, with %d dropped", q.Ases, f.Dropped("quake_ases"))
	}
}

func TestOnePrefixPastTheNormsKeepsTheBusierHalf(t *testing.T) {
	for past, want := range []int{0, norms/2 + 1} {
		f := feedWithFewNorms(t)
		for i := range norms + past {
			f.event(fmt.Sprintf("10.0.%d.0/24", i), 1000*uint32(i+1), 2)
		}
		f.run(120, calm)
		if got := f.Dropped("seismograph_norms"); got != want {
			t.Errorf("%d past the cap: %d were dropped, want %d", past, got, want)
		}
		// This is within the norm of a busy prefix, and would exceed a forgotten one.
		f.run(1, newPaths(50_000))
		f.event(fmt.Sprintf("10.0.%d.0/24", norms-1), 50_000, 1)
		if q := f.quake(t); len(q.Prefixes) > 0 {
			t.Errorf("%d past the cap: got %v", past, q.Prefixes)
		}
	}
}

// Each list gets one more than it holds, and the gravest comes last.
func TestAQuakeListsTheGravest(t *testing.T) {
	const ases, sessions, prefixes, incidents = 5, 5, 10, 20
	f := newFeed(t, seismograph.DefaultConfig())
	f.run(240, calm)
	for i := range ases {
		f.tally(uint32(1+i), 1, 10_000*uint64(1+i))
	}
	for i := range uint64(sessions + 1 - peers) {
		streamtest.Push(f.Harness, topics.Bins, at(f.minute+1), &schemas.Bin{
			Minute: int64(at(f.minute)), Session: &schemas.Session{Peer: fmt.Sprint("203.0.113.", i), PeerAs: 65000},
			Updates: 1000, Announcements: 10_000 + 90_000*i, AaDiff: 10_000 + 90_000*i,
		})
	}
	f.run(1, newPaths(50_000))
	for i := range prefixes + 1 {
		f.event(fmt.Sprintf("10.0.%d.0/24", i), 100*uint32(1+i), 1)
	}
	for i := range incidents + 1 {
		in := &schemas.Incident{Id: fmt.Sprint(i), Start: int64(at(240)), End: int64(at(241)), Weight: float64(i) / 100}
		streamtest.Push(f.Harness, topics.Incidents, at(f.minute).Add(time.Second), in)
	}
	q := f.quake(t)
	if len(q.Ases) != ases || q.Ases[0].Asn != leaker || slices.ContainsFunc(q.Ases, func(as *schemas.ASShare) bool { return as.Asn == 1 }) {
		t.Errorf("got the ASes %v", q.Ases)
	}
	if len(q.Sessions) != sessions || q.Sessions[0].Session.Peer != "203.0.113.1" {
		t.Errorf("got the sessions %v", q.Sessions)
	}
	if len(q.Prefixes) != prefixes || q.Prefixes[0].Prefix != "10.0.10.0/24" {
		t.Errorf("got the prefixes %v", q.Prefixes)
	}
	if len(q.Incidents) != incidents || q.Incidents[0] != "20" {
		t.Errorf("got the incidents %v", q.Incidents)
	}
}

func TestAPathMadeToFillOneSlotHidesNoAS(t *testing.T) {
	var path []uint32
	for i := range uint32(100) {
		path = append(path, 7+i<<16)
	}
	n := scenario.NewCollector(t, 1)
	n.All().Announce("20.0.0.0/24", append(path, path[50])...)
	changes := map[uint32]uint64{}
	for _, part := range streamtest.Output(n.Finish(), topics.Tallies) {
		for i, as := range part.Ases {
			changes[as] += part.Changes[i]
		}
	}
	for _, as := range path {
		if changes[as] != 1 {
			t.Errorf("AS%d has %d changes, want 1", as, changes[as])
		}
	}
}
