package alerts

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/needle-bgp/needle/internal/base/prose"
	"github.com/needle-bgp/needle/internal/refdata/asorg"
	"github.com/needle-bgp/needle/processors/internal/links"
	"github.com/needle-bgp/needle/processors/internal/state"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

const (
	// An AS's share of routes becomes usual between one and two lags later.
	lag = 5 * time.Minute
	// halfLife is how fast a share that an AS once had stops being usual.
	halfLife = 14 * 24 * time.Hour
	// Any AS may carry doubt routes more than were seen, which matters while few
	// routes are known. With fewer than leastKnown, nothing can be said.
	doubt, leastKnown = 50, 1000
	// A leak is over when all but a tenth of it has gone, or it has lasted leakLimit.
	leakLimit = 24 * time.Hour
	// wake is how long routes take to find new paths after a leak has peaked.
	wake = 30 * time.Minute
	// allRoutes is the key of the total, since no AS is 0.
	allRoutes = 0
)

// transit notices an AS that suddenly carries many times
// its usual share of routes. That takes no history of the prefixes themselves.
type transit struct {
	cfg    Config
	task   *stream.Task
	alerts *register
	links  *learnedLinks
	ases   *stream.Table[int64, *state.Transit]
	// The counts of one step all arrive at one instant, and are taken together.
	counts  *stream.Lists[int64, *schemas.LinkCounts]
	leaking map[int64]bool
}

func watchTransit(t *stream.Task, cfg Config, alerts *register, l *learnedLinks) *transit {
	w := &transit{
		cfg: cfg, task: t, alerts: alerts, leaking: map[int64]bool{},
		links:  l,
		ases:   stream.NewTable[int64, *state.Transit](t, "transit"),
		counts: stream.NewLists[int64, *schemas.LinkCounts](t, "link_counts"),
	}
	step := t.Timer("transit", w.step)
	stream.On(t, topics.LinkCounts, func(c *schemas.LinkCounts) {
		if n := len(c.Links); len(c.Routes) == n && len(c.Deep) == n && len(c.Samples) == n {
			w.counts.Append(0, c)
			step.By(t.Now().After())
		}
	})
	t.Restored(func() {
		for as, a := range w.ases.All() {
			if a.LeakStart != 0 {
				w.leaking[as] = true
			}
		}
	})
	w.forgetIdle()
	return w
}

// isLeaking reports whether some paths cross an AS that is leaking wholesale.
func (w *transit) isLeaking(paths []*schemas.Path) bool {
	return len(w.leaking) > 0 && slices.ContainsFunc(paths, func(p *schemas.Path) bool {
		return slices.ContainsFunc(p.Ases[:max(len(p.Ases)-1, 0)], func(as uint32) bool { return w.leaking[int64(as)] })
	})
}

type transitChange struct {
	routes int64
	quiet  bool
}

func (w *transit) step() {
	changes := map[int64]transitChange{}
	add := func(as, routes int64, quiet bool) {
		c := changes[as]
		changes[as] = transitChange{c.routes + routes, c.quiet || quiet}
	}
	samples := map[*state.Link]bool{}
	var monitors uint32
	for _, c := range w.counts.Take(0) {
		if monitors = max(monitors, c.Monitors); c.Total != 0 {
			add(allRoutes, c.Total, c.Quiet)
		}
		w.links.count(c, samples)
		for i, key := range c.Links {
			if near, _ := links.Ends(key); c.Deep[i] != 0 {
				add(int64(near), int64(c.Deep[i]), c.Quiet)
			}
		}
	}
	w.links.endStep(monitors)
	// Changes that cancel out are seen only by some numbers of partitions.
	maps.DeleteFunc(changes, func(_ int64, c transitChange) bool { return c.routes == 0 })

	before := w.ases.Get(allRoutes).GetRoutes()
	total := w.update(allRoutes, changes[allRoutes], 1, 1)
	var surging []int64
	for as, c := range changes {
		if as != allRoutes && w.surges(w.update(as, c, before, total.Routes), total, monitors) && !w.leaking[as] && c.routes > 0 {
			surging = append(surging, as)
		}
	}
	w.followLeaks(total)
	w.blame(surging, total)
}

// update applies a change to an AS's routes, out of the totals before and after.
func (w *transit) update(as int64, c transitChange, before, after int64) *state.Transit {
	a, now := w.ases.Get(as), w.task.Now()
	if a == nil {
		a = &state.Transit{ReadAt: int64(now)}
	}
	if age := now.Sub(stream.Time(a.ReadAt)); a.LeakStart == 0 && (age >= lag || age < 0) {
		share := float64(a.Routes) / float64(max(before, 1))
		a.Usual = max(a.Usual*math.Exp2(-math.Abs(age.Hours())/halfLife.Hours()), a.Reading)
		if a.Reading, a.ReadAt = share, int64(now); age >= 2*lag {
			a.Usual = max(a.Usual, share)
		}
	}
	if a.Routes += c.routes; c.quiet && a.LeakStart == 0 {
		a.Usual = max(a.Usual, float64(a.Routes)/float64(max(after, 1)))
	}
	w.ases.Put(as, a)
	return a
}

// excess returns how many routes an AS carries beyond its usual share.
func excess(a, total *state.Transit) int64 {
	return a.Routes - int64(a.Usual*float64(total.Routes))
}

func growth(a, total *state.Transit) float64 {
	return float64(a.Routes) / float64(max(total.Routes, 1)) / (a.Usual + doubt/max(total.Usual, 1))
}

func (w *transit) surges(a, total *state.Transit, monitors uint32) bool {
	least := w.cfg.LeakPrefixes * int64(max(monitors/2, 2))
	return total.Usual >= leastKnown && excess(a, total) >= least && growth(a, total) >= w.cfg.LeakGrowth
}

// blame opens a leak for one of the ASes that have surged. Those behind a leaker
// surge with it, and so do those that routes fall back on when it stops.
func (w *transit) blame(surging []int64, total *state.Transit) {
	var largest int64
	for _, as := range surging {
		largest = max(largest, excess(w.ases.Get(as), total))
	}
	for as := range w.leaking {
		if a := w.ases.Get(as); w.task.Now().Sub(stream.Time(a.LeakPeak)) < wake && 2*a.LeakRoutes >= largest {
			return
		}
	}
	surging = slices.DeleteFunc(surging, func(as int64) bool { return 2*excess(w.ases.Get(as), total) < largest })
	if len(surging) == 0 {
		return
	}
	as := slices.MaxFunc(surging, func(a, b int64) int {
		return cmp.Or(cmp.Compare(growth(w.ases.Get(a), total), growth(w.ases.Get(b), total)), cmp.Compare(b, a))
	})
	a := w.ases.Get(as)
	a.LeakStart, w.leaking[as] = int64(w.task.Now().Add(-10*time.Second))-1, true
	w.follow(as, a, total)
}

func (w *transit) followLeaks(total *state.Transit) {
	for _, as := range slices.Sorted(maps.Keys(w.leaking)) {
		w.follow(as, w.ases.Get(as), total)
	}
}

func (w *transit) follow(as int64, a, total *state.Transit) {
	defer w.ases.Put(as, a)
	now, routes, key := w.task.Now(), excess(a, total), leakKey(uint32(as))
	switch age := now.Sub(stream.Time(a.LeakStart)); {
	case routes > a.LeakRoutes+a.LeakRoutes/10:
		a.LeakRoutes, a.LeakPeak = routes, int64(now)
		w.alerts.raise(key, w.describe(uint32(as), a))
	case routes > a.LeakRoutes/10 && age < leakLimit && age >= 0:
		if o := w.alerts.open.Get(key); o == nil || o.ResolveAt != 0 { // It paused, and is back.
			w.alerts.raise(key, w.describe(uint32(as), a))
		}
	case now.Sub(stream.Time(a.LeakPeak)) < wake && age >= 0:
		w.alerts.clear(key, int64(now)-1)
	default:
		w.alerts.clear(key, int64(now)-1)
		*a = state.Transit{Routes: a.Routes, Usual: max(a.Usual, float64(a.Routes)/float64(max(total.Routes, 1))), ReadAt: int64(now)}
		delete(w.leaking, as)
	}
}

func leakKey(as uint32) string { return fmt.Sprint("leak ", as) }

func (w *transit) describe(as uint32, a *state.Transit) *schemas.Alert {
	type neighbour struct {
		*state.Link
		as uint32
	}
	var to, from []neighbour
	for key, l := range w.links.all.Unordered() {
		if near, far := links.Ends(uint64(key)); far == as && l.Routes > 0 {
			to = append(to, neighbour{l, near})
		} else if near == as && l.Routes > 0 {
			from = append(from, neighbour{l, far})
		}
	}
	// leading keeps those with a tenth of the routes, and at least the largest.
	leading := func(all []neighbour) (ases []uint32, names []string) {
		slices.SortFunc(all, func(x, y neighbour) int { return cmp.Or(cmp.Compare(y.Routes, x.Routes), cmp.Compare(x.as, y.as)) })
		for i, n := range all[:min(len(all), 3)] {
			if i == 0 || 10*n.Routes >= a.Routes {
				ases, names = append(ases, n.as), append(names, fmt.Sprint("AS", n.as))
			}
		}
		return ases, names
	}
	takers, takerNames := leading(to)
	givers, sourceNames := leading(from)
	sources := prose.List(sourceNames)
	if others := len(from) - len(sourceNames); others > 0 {
		sources = prose.List(append(sourceNames, prose.Count(others, "other neighbour")))
	}
	e := w.weighSurge(as, a, takers, givers)
	alert := &schemas.Alert{
		Kind: schemas.AlertKind_ALERT_KIND_LEAK, Severity: critical, Start: a.LeakStart, Suspects: append([]uint32{as}, takers...),
		Confidence: e.confidence(), Evidence: e.sentences(),
		Summary: fmt.Sprintf("AS%d is passing about %s more than usual to %s, learned from %s",
			as, prose.Count(a.LeakRoutes, "route"), prose.List(takerNames), sources),
	}
	if alert.Confidence >= schemas.Convincing {
		alert.Summary += ", which is probably a leak."
	} else {
		alert.Summary, alert.Severity = alert.Summary+".", info
	}
	for _, n := range from[:min(len(from), maxSamples)] {
		if n.Sample != 0 && takers != nil {
			alert.SamplePrefixes = append(alert.SamplePrefixes, links.UnpackPrefix(n.Sample).String())
			alert.SamplePaths = append(alert.SamplePaths, fmt.Sprintf("... %d %d %d ...", takers[0], as, n.as))
		}
	}
	return alert
}

// weighSurge asks whether an AS that has surged may be carrying its own company's routes.
func (w *transit) weighSurge(as uint32, a *state.Transit, takers, givers []uint32) *evidence {
	e, g := &evidence{}, w.links.graph()
	e.add(true, 5, "counting each prefix once for each monitor, it carries %s of all routes seen, where %s is usual",
		prose.Percent(float64(a.Routes)/float64(max(w.ases.Get(allRoutes).Routes, 1))), prose.Percent(a.Usual))
	allTied := func(others []uint32) bool {
		return len(others) > 0 && !slices.ContainsFunc(others, func(o uint32) bool { return g.Orgs.Tie(as, o) == asorg.Unrelated })
	}
	e.add(allTied(givers), -5, "the routes come from its own organisation, or one of nearly the same name")
	e.add(allTied(takers), -5, "the routes go to its own organisation, or one of nearly the same name")
	return e
}
