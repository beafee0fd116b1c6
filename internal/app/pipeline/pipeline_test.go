package pipeline_test

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

func analyze(tb testing.TB, w *world) *streamtest.Harness {
	h := scenario.Start(tb, w.config(), 1)
	scenario.Push(h, w.records()...)
	h.Drain()
	return h
}

func TestStagesAgreeWithTheModel(t *testing.T) {
	var all strings.Builder
	for seed := range uint64(100) {
		w := randomWorld(seed)
		want := runModel(w).rows()
		scenario.MustEqual(t, fmt.Sprint("seed ", seed), modelledRows(w, analyze(t, w)), want)
		fmt.Fprint(&all, want)
	}
	// Agreement means little on a case that never came up.
	counters := schemas.CounterNames()
	for _, outcome := range append(counters[:], strings.Fields(`
		unclassified distant internal reachability_loss reachability_gain single_external multiple_external
		equal better worse mixed persistent frequent
		partial=true partial=false continued=true covered=true significant=true significant=false`)...) {
		if !strings.Contains(all.String(), outcome) {
			t.Errorf("no random input led to %s", outcome)
		}
	}
}

// modelledRows returns as much of the output as the model predicts.
func modelledRows(w *world, h *streamtest.Harness) scenario.Tables {
	rows := scenario.Tables{}
	name := func(n *schemas.Neighbour) string {
		if n == nil {
			return ""
		}
		return cmp.Or(n.Address, fmt.Sprint("AS", n.Asn))
	}
	for _, e := range streamtest.Output(h, topics.Events) {
		var moves []string
		for _, c := range e.Changes {
			if !c.Transient {
				moves = append(moves, fmt.Sprintf("%s:%s>%s", c.Router.Address, name(c.From), name(c.To)))
			}
		}
		rows.Add("events", eventForm, e.Prefix, e.Start, e.End, e.Category.Text(), e.Transition.Text(),
			e.Updates, e.Routers, e.Partial, e.Continued, e.Covered, moves)
	}
	for _, c := range streamtest.Output(h, topics.Clusters) {
		var leading []float64
		for _, cause := range c.Causes {
			leading = append(leading, cause.Share)
		}
		if !c.Provisional {
			rows.Add("clusters", clusterForm, c.Start, c.End, c.Category.Text(), c.Transition.Text(),
				c.Events, c.Updates, c.Prefixes, c.Weight, c.Significant, c.Partial, leading)
		}
	}
	for _, f := range streamtest.Output(h, topics.Flaps) {
		if !f.Open {
			rows.Add("flaps", flapForm, f.Prefix, f.Kind.Text(), f.Start, f.End, f.Events, f.Updates)
		}
	}
	for _, b := range streamtest.Output(h, topics.Bins) {
		addPath := slices.ContainsFunc(w.peers, func(p peer) bool { return p.addPath && p.addr.String() == b.Session.Peer })
		counters := map[string]uint64{}
		for i, name := range schemas.CounterNames() {
			if n := *b.Counters()[i]; n > 0 && (i < 3 || !addPath) {
				counters[name] = n
			}
		}
		rows.Add("bins", binForm, stream.Time(b.Minute), b.Session.Peer, counters)
	}
	return rows
}

func TestFirstTableWithSeveralPathsIsABaseline(t *testing.T) {
	w, prefix := newWorld(1, false), scenario.Prefixes(0, 1)[0]
	w.peers[0].addPath = true
	w.steps = []step{{at: scenario.Epoch, kind: feedUp}}
	for id := range uint32(2) {
		w.steps = append(w.steps, step{
			at: scenario.Epoch.Add(time.Second), family: ipv4, announced: []path{{prefix, id}},
			route: route{path: [4]uint32{w.peers[0].as, 64510 + id, 64520}, hop: w.peers[0].addr},
		})
	}
	w.steps = append(w.steps, step{at: scenario.Epoch.Add(time.Minute), kind: endOfRIB, family: ipv4})
	scenario.MustEqual(t, "loading a table", modelledRows(w, analyze(t, w)), nil)
}
