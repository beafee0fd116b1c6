package alerts

import (
	"fmt"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/base/prose"
	"github.com/needle-bgp/needle/processors/internal/state"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

const (
	// From this many prefixes with one culprit and kind, one alert stands for them
	// all. Watched prefixes are worth more alerts of their own.
	foldUnwatched, foldWatched = 3, 10
	maxSamples, maxVictims     = 5, 100
)

func folds(g *state.Group) bool {
	return g.Draft.Prefixes >= foldWatched || g.Draft.Prefixes >= foldUnwatched && !g.Draft.Watched
}

// announce raises the alerts of one instant, one for each prefix or for each AS.
func (r *routes) announce(verdicts []verdict) {
	grown := map[string]bool{}
	var joined []*state.Exhibit
	for _, v := range verdicts {
		if v.alert.Severity >= warning && v.exhibit.Group == "" {
			r.joinGroup(v)
			grown[v.exhibit.Group], joined = true, append(joined, v.exhibit)
		}
	}
	for _, e := range joined {
		e.Folded = folds(r.groups.Get(e.Group))
	}
	for _, v := range verdicts {
		if !v.exhibit.Folded {
			r.book.raise(problem(v.exhibit.Anomaly), v.alert)
		} else if g := r.groups.Get(v.exhibit.Group); widen(g.Draft, v.alert) {
			r.groups.Put(v.exhibit.Group, g)
			grown[v.exhibit.Group] = true
		}
	}
	for _, key := range slices.Sorted(maps.Keys(grown)) {
		if g := r.groups.Get(key); folds(g) {
			r.book.raise(key, r.describeGroup(g))
		}
	}
}

func (r *routes) joinGroup(v verdict) {
	a, alert := v.exhibit.Anomaly, v.alert
	key := fmt.Sprint("group ", alert.Kind.Text(), " ", alert.Suspects[:min(len(alert.Suspects), 1)], " ", alert.Watched, " ", alert.Group)
	g := r.groups.Get(key)
	if g == nil || g.Open == 0 && r.task.Now().Sub(stream.Time(g.Emptied)) > r.cfg.Settle {
		g = &state.Group{Draft: proto.CloneOf(alert)}
		g.Draft.Prefix, g.Draft.Prefixes, g.Draft.Description = "", 0, ""
	}
	d := g.Draft
	// Enough prefixes are kept that one which flaps cannot pass for a mass.
	if g.Open++; !slices.Contains(d.SamplePrefixes, a.Prefix) {
		g.Units, d.Prefixes = g.Units+r.meter.Units(a.Prefix), d.Prefixes+1
		if len(d.SamplePrefixes) < max(foldWatched, int(r.cfg.MassPrefixes)) {
			d.SamplePrefixes = append(d.SamplePrefixes, a.Prefix)
		}
	}
	widen(d, alert)
	d.Suspects = slices.DeleteFunc(d.Suspects, func(as uint32) bool { return !slices.Contains(alert.Suspects, as) })
	if victim := victimOf(a); victim != 0 && len(g.Victims) < maxVictims && !slices.Contains(g.Victims, victim) {
		g.Victims = append(g.Victims, victim)
	}
	r.groups.Put(key, g)
	v.exhibit.Group = key
}

// widen gives a group the severity and reach of a member, where those are greater,
// and reports whether any was.
func widen(group, member *schemas.Alert) bool {
	grew := member.Severity > group.Severity || member.Monitors > group.Monitors || member.AllMonitors > group.AllMonitors
	group.Severity = max(group.Severity, member.Severity)
	group.Monitors, group.AllMonitors = max(group.Monitors, member.Monitors), max(group.AllMonitors, member.AllMonitors)
	return grew
}

func victimOf(a *schemas.Anomaly) uint32 {
	switch {
	case len(a.UsualOrigins) > 0:
		return a.UsualOrigins[0]
	case len(a.Paths) > 0 && len(a.Paths[0].Ases) > 0:
		return a.Paths[0].Ases[len(a.Paths[0].Ases)-1]
	}
	return 0
}

func (r *routes) leaveGroup(e *state.Exhibit, end int64) {
	g := r.groups.Get(e.Group)
	if g == nil {
		return
	}
	if g.Open--; g.Open > 0 {
		r.groups.Put(e.Group, g)
		return
	}
	// A group is kept only for as long as its alert can be raised again.
	for key, other := range r.groups.All() {
		if other.Open == 0 && !r.book.has(key) {
			r.groups.Delete(key)
		}
	}
	g.Emptied = int64(r.task.Now())
	r.groups.Put(e.Group, g)
	r.book.clear(e.Group, end)
}

func (r *routes) describeGroup(g *state.Group) *schemas.Alert {
	alert := proto.CloneOf(g.Draft)
	alert.Weight, alert.SamplePrefixes = r.meter.Share(g.Units), alert.SamplePrefixes[:min(len(alert.SamplePrefixes), maxSamples)]
	what := prose.Count(alert.Prefixes, "prefix")
	if alert.Watched {
		what = prose.Count(alert.Prefixes, "watched prefix")
	}
	switch n := len(g.Victims); {
	case n >= maxVictims:
		what += fmt.Sprintf(" of at least %d ASes", n)
	case n > 3:
		what += fmt.Sprintf(" of %d ASes", n)
	case n > 0:
		what += " of " + prose.ASes(g.Victims)
	}
	who := prose.ASes(alert.Suspects[:min(len(alert.Suspects), 1)])
	massive := alert.Prefixes >= r.cfg.MassPrefixes && len(g.Victims) >= r.cfg.MassVictims
	switch alert.Kind {
	case schemas.AlertKind_ALERT_KIND_HIJACK:
		alert.Kind, alert.Summary = schemas.AlertKind_ALERT_KIND_MISORIGINATION, fmt.Sprintf("%s is originating %s", who, what)
	case schemas.AlertKind_ALERT_KIND_LEAK:
		alert.Summary = fmt.Sprintf("%s is leaking routes to %s", who, what)
	case schemas.AlertKind_ALERT_KIND_FORGED_PATH:
		alert.Summary = fmt.Sprintf("%s has appeared next to the origin of %s", who, what)
	case schemas.AlertKind_ALERT_KIND_VISIBILITY:
		alert.Summary, massive = what+" have lost visibility", false
	case schemas.AlertKind_ALERT_KIND_MORE_SPECIFIC:
		alert.Summary, massive = what+" are new more-specifics", false
	default:
		alert.Summary, massive = fmt.Sprintf("%s have the same problem, involving %s", what, who), false
	}
	if massive {
		alert.Severity = critical
	}
	alert.Summary += fmt.Sprintf(", as seen by up to %d of %s. The first was %s.", alert.Monitors, prose.Count(alert.AllMonitors, "monitor"), alert.SamplePrefixes[0])
	return alert
}
