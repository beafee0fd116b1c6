package pipeline_test

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/stream"
)

// Both the model and the stages have their rows written in these forms.
const (
	eventForm   = "%s %d-%d %s %s updates=%d routers=%d partial=%t continued=%t covered=%t moves=%v"
	clusterForm = "%d-%d %s %s events=%d updates=%d prefixes=%d weight=%.9f significant=%t partial=%t leading=%.9f"
	flapForm    = "%s %s %d-%d events=%d updates=%d"
	binForm     = "%d %s %v"
)

func (m *model) count(at stream.Time, f *feed, counter string) {
	key := binKey{at.Floor(time.Minute), f.addr.String()}
	if m.counters[key] == nil {
		m.counters[key] = map[string]uint64{}
	}
	m.counters[key][counter]++
}

func (m *model) countWord(at stream.Time, f *feed, p netip.Prefix, now route) {
	if now.exists() {
		m.count(at, f, "announcements")
	} else {
		m.count(at, f, "withdrawals")
	}
	e := f.heard[p]
	if e == nil || f.addPath {
		return // with ADD-PATH there is no one last word on a prefix
	}
	announced := len(e.paths) > 0
	samePath := now.path == e.announced.path && now.hop == e.announced.hop
	switch {
	case !now.exists() && announced:
		m.count(at, f, "aw")
	case !now.exists():
		m.count(at, f, "ww_dup")
	case !e.announced.exists():
	case announced && now == e.announced:
		m.count(at, f, "aa_dup1")
	case announced && samePath:
		m.count(at, f, "aa_dup2")
	case announced:
		m.count(at, f, "aa_diff")
	case samePath:
		m.count(at, f, "wa_dup")
	default:
		m.count(at, f, "wa_diff")
	}
}

func (m *model) rows() scenario.Tables {
	rows := scenario.Tables{}
	byClass, byPrefix := map[string][]*event{}, map[netip.Prefix][]*event{}
	for _, e := range m.events {
		rows.Add("events", eventForm, e.prefix, e.start, e.end, e.category, e.transition,
			e.updates, len(e.before), e.partial, e.continued, e.covered, e.moves)
		byClass[e.category+e.transition] = append(byClass[e.category+e.transition], e)
		byPrefix[e.prefix] = append(byPrefix[e.prefix], e)
	}
	for _, events := range byClass {
		for _, cluster := range runs(events, func(run []*event, e *event) bool { return e.start.Sub(run[0].start) <= time.Minute }) {
			m.addCluster(rows, cluster)
		}
	}
	for _, events := range byPrefix {
		addFlaps(rows, "persistent", 1, runs(events, func(_ []*event, e *event) bool { return e.continued }))
		addFlaps(rows, "frequent", 10, runs(events, func(run []*event, e *event) bool { return e.start.Sub(run[len(run)-1].start) < 900*time.Second }))
	}
	for key, counters := range m.counters {
		rows.Add("bins", binForm, key.minute, key.peer, counters)
	}
	return rows
}

// runs cuts events wherever one does not join those before it.
func runs(events []*event, joins func(run []*event, e *event) bool) (out [][]*event) {
	for _, e := range events {
		if last := len(out) - 1; last >= 0 && joins(out[last], e) {
			out[last] = append(out[last], e)
		} else {
			out = append(out, []*event{e})
		}
	}
	return out
}

func totals(events []*event) (end stream.Time, updates int) {
	for _, e := range events {
		end, updates = max(end, e.end), updates+e.updates
	}
	return end, updates
}

func addFlaps(rows scenario.Tables, kind string, moreThan int, episodes [][]*event) {
	for _, events := range episodes {
		if end, updates := totals(events); len(events) > moreThan {
			rows.Add("flaps", flapForm, events[0].prefix, kind, events[0].start, end, len(events), updates)
		}
	}
}

func (m *model) addCluster(rows scenario.Tables, events []*event) {
	prefixes, moves, partial := map[netip.Prefix]bool{}, map[string]int{}, false
	for _, e := range events {
		prefixes[e.prefix], partial = true, partial || e.partial
		for _, move := range e.moves {
			moves[move]++
		}
	}
	var leading []float64
	for _, n := range slices.SortedFunc(maps.Values(moves), func(a, b int) int { return cmp.Compare(b, a) })[:min(len(moves), 5)] {
		leading = append(leading, float64(n)/float64(len(events)))
	}
	first := events[0]
	end, updates := totals(events)
	weight := m.weigh(prefixes, first.start.Add(660*time.Second))
	rows.Add("clusters", clusterForm, first.start, end, first.category, first.transition,
		len(events), updates, len(prefixes), weight, weight >= m.significant, partial, leading)
}

// weigh counts the prefixes that were known by the last whole minute.
func (m *model) weigh(prefixes map[netip.Prefix]bool, at stream.Time) float64 {
	if m.bytes == nil {
		known := 0
		for _, seen := range m.firstSeen {
			known += one(seen < at.Floor(time.Minute))
		}
		return float64(len(prefixes)) / float64(max(known, m.minTable))
	}
	var part, whole uint64
	for p, n := range m.bytes {
		whole += n
		if prefixes[p] {
			part += n
		}
	}
	return float64(part) / float64(whole)
}
