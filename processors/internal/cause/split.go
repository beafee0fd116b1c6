package cause

import (
	"cmp"
	"slices"

	"github.com/needle-bgp/needle/processors/internal/census"
	"github.com/needle-bgp/needle/processors/internal/meter"
	"github.com/needle-bgp/needle/processors/internal/state"
	"github.com/needle-bgp/needle/schemas"
)

const (
	// leadShare is how much of a part a suspect must explain to be a lead.
	leadShare = 0.75
	// NotableEvents makes a part worth reporting whatever its traffic.
	NotableEvents = 50
	maxLeads      = 8
)

// Analyst diagnoses clusters.
type Analyst struct {
	Census *census.Census
	Meter  *meter.Meter
	// Notable is the weight from which a lesser part of a cluster is reported.
	Notable float64
	// A router has lost a neighbour when it loses more than ResetShare of at
	// least ResetPrefixes prefixes (section 6.2.2).
	ResetShare    float64
	ResetPrefixes int64

	// Reused between clusters.
	moves   moveCounter
	index   positions // into tallies
	tallies []tally
	named   []int32 // each event's tallies, end to end
	starts  []int   // into named, by event
}

// Part is the events of a cluster that have one cause.
type Part struct {
	Events  []*schemas.Event
	Finding *state.Finding
}

// tally counts the events that name a suspect and are not yet in a part.
type tally struct {
	suspect
	events int
	units  uint64
	last   int // the last event counted, plus one
	inPart int
}

// Survey counts the suspects of a cluster, whose events must be in a fixed
// order. The Analyst's other methods describe the cluster last surveyed.
func (a *Analyst) Survey(events []*schemas.Event) {
	a.index.reset()
	a.tallies, a.named, a.starts = a.tallies[:0], a.named[:0], a.starts[:0]
	for n, e := range Each(events) {
		a.starts = append(a.starts, len(a.named))
		units := a.Meter.Units(e.Prefix)
		suspects(e, func(s suspect) {
			i, isNew := a.index.of(s.key().fingerprint(uint64(s.direction)))
			if isNew {
				a.tallies = append(a.tallies, tally{suspect: s})
			}
			if t := &a.tallies[i]; t.last != n+1 {
				t.events, t.units, t.last = t.events+1, t.units+units, n+1
				a.named = append(a.named, i)
			}
		})
	}
	a.starts = append(a.starts, len(a.named))
}

// Links returns the links that most of the cluster's events left, or joined. It
// must be called before Split.
func (a *Analyst) Links(direction int32) []*schemas.LinkShare {
	var links []*tally
	for i := range a.tallies {
		if t := &a.tallies[i]; t.link != nil && t.direction == direction {
			links = keepBest(links, t, 3, byEvents)
		}
	}
	shares := make([]*schemas.LinkShare, len(links))
	for i, t := range links {
		shares[i] = &schemas.LinkShare{Link: t.link, Share: float64(t.events) / float64(len(a.starts)-1)}
	}
	return shares
}

// Split gives the events to the suspect that explains the most of them, and so
// on with the rest while a notable part remains. What is left is noise.
func (a *Analyst) Split(events []*schemas.Event) []Part {
	candidates := make([]int32, len(a.tallies))
	for i := range candidates {
		candidates[i] = int32(i)
	}
	taken := make([]bool, len(events))
	var parts []Part
	for len(candidates) > 0 {
		top := slices.MinFunc(candidates, func(i, j int32) int { return byEvents(&a.tallies[i], &a.tallies[j]) })
		parts = append(parts, a.take(top, events, taken))
		candidates = slices.DeleteFunc(candidates, func(i int32) bool {
			t := &a.tallies[i]
			return t.events == 0 || t.events < NotableEvents && a.Meter.Share(t.units) < a.Notable
		})
	}
	return parts
}

// take makes a part of the remaining events that name one suspect.
func (a *Analyst) take(top int32, events []*schemas.Event, taken []bool) Part {
	var part Part
	var seen []*tally
	for n, e := range events {
		named := a.named[a.starts[n]:a.starts[n+1]]
		if taken[n] || !slices.Contains(named, top) {
			continue
		}
		taken[n], part.Events = true, append(part.Events, e)
		units := a.Meter.Units(e.Prefix)
		for _, i := range named {
			t := &a.tallies[i]
			if t.inPart == 0 {
				seen = append(seen, t)
			}
			t.events, t.units, t.inPart = t.events-1, t.units-units, t.inPart+1
		}
	}
	part.Finding = a.diagnose(part.Events, seen)
	for _, t := range seen {
		t.inPart = 0
	}
	return part
}

func byEvents(a, b *tally) int {
	if a.events != b.events {
		return b.events - a.events
	}
	return byIdentity(a, b)
}

func byIdentity(a, b *tally) int {
	return cmp.Or(cmp.Compare(a.direction, b.direction), a.key().compare(b.key()))
}

// keepBest adds x to a sorted list that holds at most n.
func keepBest[T any](best []T, x T, n int, compare func(a, b T) int) []T {
	if len(best) == n && compare(x, best[n-1]) >= 0 {
		return best
	}
	i, _ := slices.BinarySearchFunc(best, x, compare)
	return slices.Insert(best, i, x)[:min(len(best)+1, n)]
}
