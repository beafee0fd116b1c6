package pipeline_test

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/app/pipeline"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

func start(tb testing.TB, cfg config.Config, partitions int) *streamtest.Harness {
	return streamtest.New(tb, partitions, pipeline.Stages(cfg)...)
}

func push(h *streamtest.Harness, records ...record) {
	for _, r := range records {
		switch value := r.value.(type) {
		case *schemas.Update:
			streamtest.Push(h, topics.Updates, r.at, value)
		case *schemas.Traffic:
			streamtest.Push(h, topics.Traffic, r.at, value)
		}
	}
}

func analyze(tb testing.TB, w *world) *streamtest.Harness {
	h := start(tb, w.config(), 1)
	push(h, w.records()...)
	h.Drain()
	return h
}

// mustEqual compares tables whatever the order of their rows.
func mustEqual(t *testing.T, what string, got, want tables) {
	t.Helper()
	for _, table := range []string{"events", "bins", "clusters", "incidents", "flaps"} {
		surplus := map[string]int{}
		for _, row := range got[table] {
			surplus[row]++
		}
		for _, row := range want[table] {
			surplus[row]--
		}
		maps.DeleteFunc(surplus, func(_ string, n int) bool { return n == 0 })
		var lines []string
		for _, row := range slices.Sorted(maps.Keys(surplus))[:min(len(surplus), 6)] {
			lines = append(lines, fmt.Sprintf("%+d %s", surplus[row], row))
		}
		if lines != nil {
			t.Fatalf("%s: %d rows of %s are extra (+) or missing (-):\n%s", what, len(surplus), table, strings.Join(lines, "\n"))
		}
	}
}

func TestStagesAgreeWithTheModel(t *testing.T) {
	var all strings.Builder
	for seed := range uint64(100) {
		w := randomWorld(seed)
		want := runModel(w).rows()
		mustEqual(t, fmt.Sprint("seed ", seed), modelledRows(w, analyze(t, w)), want)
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
func modelledRows(w *world, h *streamtest.Harness) tables {
	rows := tables{}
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
		rows.add("events", eventForm, e.Prefix, e.Start, e.End, e.Category.Text(), e.Transition.Text(),
			e.Updates, e.Routers, e.Partial, e.Continued, e.Covered, moves)
	}
	for _, c := range streamtest.Output(h, topics.Clusters) {
		var leading []float64
		for _, cause := range c.Causes {
			leading = append(leading, cause.Share)
		}
		if !c.Provisional {
			rows.add("clusters", clusterForm, c.Start, c.End, c.Category.Text(), c.Transition.Text(),
				c.Events, c.Updates, c.Prefixes, c.Weight, c.Significant, c.Partial, leading)
		}
	}
	for _, f := range streamtest.Output(h, topics.Flaps) {
		if !f.Open {
			rows.add("flaps", flapForm, f.Prefix, f.Kind.Text(), f.Start, f.End, f.Events, f.Updates)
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
		rows.add("bins", binForm, stream.Time(b.Minute), b.Session.Peer, counters)
	}
	return rows
}
