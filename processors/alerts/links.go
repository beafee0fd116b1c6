package alerts

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/base/prefetch"
	"github.com/needle-bgp/needle/internal/refdata"
	"github.com/needle-bgp/needle/internal/refdata/asgraph"
	"github.com/needle-bgp/needle/internal/refdata/watchlist"
	"github.com/needle-bgp/needle/processors/internal/links"
	"github.com/needle-bgp/needle/processors/internal/rowid"
	"github.com/needle-bgp/needle/processors/internal/state"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

const (
	// A new link joins the graph after probation, so that an attack cannot vouch for
	// itself. One that has raised an alert must carry routes for longProbation.
	probation, longProbation = 10 * time.Minute, 24 * time.Hour
	// maturity is how long the graph takes to learn most links without a table dump.
	maturity = 12 * time.Hour
)

// learnedLinks learns the AS graph from the links that routes cross. It also finds
// leaks of single prefixes, which show as a link used in a new direction.
type learnedLinks struct {
	task  *stream.Task
	data  *refdata.Data
	all   *stream.Table[int64, *state.Link]
	known asgraph.Graph
	// age has one row, with when the first link was seen. That is 0 after a baseline.
	age *stream.Table[string, *state.Link]
	// young holds the links on probation, and touched those with news in this step.
	young   map[int64]bool
	touched map[int64]links.Witness
	review  *stream.Timer
	// weighed caches plausibility, since thousands of prefixes can take one new link.
	// It holds for one instant, and until the graph changes.
	weighed map[uint64][]asgraph.Reason
	// report takes the anomalies that are found.
	report func(*schemas.Anomaly)
}

func learnLinks(t *stream.Task, data *refdata.Data) *learnedLinks {
	k := &learnedLinks{
		task: t, data: data, young: map[int64]bool{}, touched: map[int64]links.Witness{}, weighed: map[uint64][]asgraph.Reason{},
		all: stream.NewTable[int64, *state.Link](t, "links"), age: stream.NewTable[string, *state.Link](t, "graph_age"),
	}
	k.review = t.Timer("probation", k.endProbations)
	t.Restored(func() {
		for key, l := range k.all.All() {
			if l.Probation != 0 {
				k.young[key] = true
			} else {
				k.known.Add(links.Ends(uint64(key)))
			}
		}
	})
	return k
}

func (k *learnedLinks) graph() *asgraph.Graph {
	k.known.Relations, k.known.Orgs = k.data.Relations, k.data.Orgs
	return &k.known
}

func (k *learnedLinks) plausibility(near, far uint32) []asgraph.Reason {
	key := links.Key(near, far)
	reasons, ok := k.weighed[key]
	if !ok {
		reasons = k.graph().Plausibility(near, far)
		k.weighed[key] = reasons
	}
	return reasons
}

func (k *learnedLinks) isImmature() bool {
	first := k.age.Get("")
	return first == nil || k.data.Relations == nil && k.task.Now().Sub(stream.Time(first.FirstSeen)).Abs() < maturity
}

// open returns a link, which starts on probation if it is new.
func (k *learnedLinks) open(key int64) *state.Link {
	l := k.all.Get(key)
	if l == nil {
		now := k.task.Now()
		l = &state.Link{FirstSeen: int64(now), Probation: int64(now.Add(probation))}
		k.young[key] = true
		k.review.By(stream.Time(l.Probation).Next(time.Minute))
	}
	k.all.Put(key, l)
	return l
}

// count takes one partition's counts. Sampled holds the links that have had a
// sample prefix in this step.
func (k *learnedLinks) count(c *schemas.LinkCounts, sampled map[*state.Link]bool) {
	switch first := k.age.Get(""); {
	case c.Quiet && (first == nil || first.FirstSeen != 0), first == nil && k.all.Len() > 0:
		k.age.Put("", &state.Link{})
	case first == nil:
		k.age.Put("", &state.Link{FirstSeen: int64(k.task.Now())})
	}
	for _, key := range c.Links {
		prefetch.Value(k.all.Get(int64(key)))
	}
	for i, key := range c.Links {
		l := k.open(int64(key))
		l.Routes, l.IdleSince = l.Routes+int64(c.Routes[i]), 0
		if c.Quiet {
			l.FirstSeen = 0
		}
		if sample := c.Samples[i]; sample != 0 && (!sampled[l] || sample < l.Sample) {
			l.Sample, sampled[l] = sample, true
		}
		if l.Probation != 0 {
			w := k.touched[int64(key)]
			w.Merge(links.WitnessAt(c.Witnesses, i))
			k.touched[int64(key)] = w
		}
	}
}

// endStep looks at the new links once every partition's counts are in.
func (k *learnedLinks) endStep(monitors uint32) {
	keys := slices.Sorted(maps.Keys(k.touched))
	defer clear(k.touched)
	for _, key := range keys {
		if l := k.all.Get(key); l.FirstSeen == 0 && !l.Distrusted {
			k.trust(key, l) // It came with a baseline.
		}
	}
	for _, key := range keys {
		switch l := k.all.Get(key); {
		case l.Routes <= 0:
			k.endLeak(l, false)
		case l.Probation != 0 && k.touched[key].Prefix != 0:
			k.checkLeak(key, l, k.touched[key], monitors)
		}
	}
}

// checkLeak reports a new link that makes a valley. A link next to the origin is
// left to the tracker's stage, which sees it as a new neighbour.
func (k *learnedLinks) checkLeak(key int64, l *state.Link, news links.Witness, all uint32) {
	as, from := links.Ends(uint64(key))
	if l.Leak != nil && l.Leak.Watch == nil && news.Listed && !links.WitnessAt(l.Witness, 0).Listed {
		k.endLeak(l, false) // It has reached listed space, and is reported as that instead.
	}
	w, a := links.WitnessAt(l.Witness, 0), proto.CloneOf(l.Leak)
	if a == nil || news.Prefix == w.Prefix {
		w.Merge(news)
		l.Witness = w.Append(nil)
	}
	if a == nil {
		if !isValley(k.graph(), hop{w.To, as, from}) {
			return
		}
		prefix := links.UnpackPrefix(w.Prefix)
		start := int64(k.task.Now().Add(-links.Step)) - 1
		a = &schemas.Anomaly{
			Id: rowid.New(start, "link", fmt.Sprint(key)), Prefix: prefix.String(), Start: start, Open: true, Watch: k.data.Watch.Match(prefix).Describe(),
			Signs: []schemas.Sign{schemas.Sign_SIGN_VALLEY}, Suspects: []uint32{as, w.To},
			Paths: []*schemas.Path{{Ases: []uint32{0, w.To, as, from, 0, w.Origin}}},
		}
	}
	if monitors := min(w.Monitors, all, uint32(l.Routes)); monitors > a.Monitors {
		a.Version, a.Monitors, a.AllMonitors = a.Version+1, monitors, all
		l.Leak = a
		k.report(a)
	}
}

func (k *learnedLinks) endLeak(l *state.Link, accepted bool) {
	if a := proto.CloneOf(l.Leak); a != nil {
		a.Version, a.Open, a.End, a.Accepted = a.Version+1, false, int64(k.task.Now())-1, accepted
		k.report(a)
	}
	l.Leak, l.Witness = nil, nil
}

// carriesOnly reports whether a link has some routes, and no more than so many.
func (k *learnedLinks) carriesOnly(near, far, routes uint32) bool {
	n := k.all.Get(int64(links.Key(near, far))).GetRoutes()
	return n > 0 && n <= int64(routes)
}

// distrust keeps a link that has raised an alert out of the graph for longer, or
// takes it out again.
func (k *learnedLinks) distrust(near, far uint32) {
	key := int64(links.Key(near, far))
	if l := k.open(key); !l.Distrusted {
		l.Distrusted, l.Probation = true, int64(k.task.Now().Add(longProbation))
		k.young[key] = true
		k.known.Remove(near, far)
		clear(k.weighed)
		k.review.By(stream.Time(l.Probation).Next(time.Minute))
	}
}

func (k *learnedLinks) endProbations() {
	if k.task.Draining() {
		return
	}
	for _, key := range slices.Sorted(maps.Keys(k.young)) {
		l := k.all.Get(key)
		switch {
		case stream.Time(l.Probation) > k.task.Now():
		case l.Distrusted && l.Routes <= 0:
			k.forget(key)
			continue
		case l.Distrusted && k.leaksListedSpace(key, l):
			// A leak of listed space does not become normal by lasting.
			l.Probation = int64(k.task.Now().Add(longProbation))
			k.all.Put(key, l)
		default:
			k.trust(key, l)
			continue
		}
		k.review.By(stream.Time(l.Probation).Next(time.Minute))
	}
}

// leaksListedSpace reports whether a link's leak still is one, by the list and the
// relationships in force now.
func (k *learnedLinks) leaksListedSpace(key int64, l *state.Link) bool {
	if l.Leak.GetWatch() == nil {
		return false
	}
	w := links.WitnessAt(l.Witness, 0)
	as, from := links.Ends(uint64(key))
	return k.data.Watch.Match(links.UnpackPrefix(w.Prefix)).Monitors(watchlist.Path) && isValley(k.graph(), hop{w.To, as, from})
}

func (k *learnedLinks) trust(key int64, l *state.Link) {
	k.endLeak(l, true)
	l.Probation, l.Distrusted = 0, false
	k.all.Put(key, l)
	delete(k.young, key)
	k.known.Add(links.Ends(uint64(key)))
}

func (k *learnedLinks) forget(key int64) {
	k.all.Delete(key)
	delete(k.young, key)
	k.known.Remove(links.Ends(uint64(key)))
}
