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
	// From this many prefixes with one suspect and kind of problem, one alert stands
	// for them all.
	foldUnwatched, foldWatched = 2, 3
	maxSamples, maxVictims     = 5, 100
	// namedPrefixes is how many of its prefixes such an alert lists.
	namedPrefixes = 50
)

func folds(g *state.Group) bool {
	return g.Draft.Prefixes >= foldWatched || g.Draft.Prefixes >= foldUnwatched && !g.Draft.Watched
}

// announce raises the alerts of one instant, one for each prefix or for each AS.
func (r *routes) announce(news []assessed) {
	grown := map[string]bool{}
	var joined []*state.OpenAnomaly
	for _, v := range news {
		// A group must not hide that a listed member has another suspect or problem now.
		if g := r.groups.Get(v.Group); g != nil && v.alert.Watched && groupKey(g.Draft) != groupKey(v.alert) {
			r.leaveGroup(v.OpenAnomaly, int64(r.task.Now()))
			v.Group, v.Folded = "", false
		}
	}
	for _, v := range news {
		if v.alert.Severity >= warning && v.Group == "" {
			r.joinGroup(v)
			grown[v.Group], joined = true, append(joined, v.OpenAnomaly)
		}
	}
	for _, e := range joined {
		if folds(r.groups.Get(e.Group)) {
			r.fold(e)
		}
	}
	for _, v := range news {
		if !v.Folded {
			r.alerts.raise(v.Problem, v.alert)
		} else if g := r.groups.Get(v.Group); g != nil && widen(g.Draft, v.alert) {
			r.groups.Put(v.Group, g)
			grown[v.Group] = true
		}
	}
	for _, key := range slices.Sorted(maps.Keys(grown)) {
		if g := r.groups.Get(key); folds(g) {
			r.alerts.raise(key, r.describeGroup(g))
		}
	}
}

// fold lets a group's alert stand for a member. On unwatched space that is the alert
// of the first member, which grows. On watched space it is a new one, since
// someone has to hear that the trouble has spread.
func (r *routes) fold(e *state.OpenAnomaly) {
	e.Folded = true
	if g := r.groups.Get(e.Group); !g.Draft.Watched && !r.alerts.has(e.Group) {
		prefix := g.Draft.SamplePrefixes[0]
		d := r.byPrefix.Get(prefix)
		for _, first := range d.GetOpen() {
			if first.Group == e.Group && !first.Folded {
				first.Folded = true
				r.alerts.rename(first.Problem, e.Group)
				r.byPrefix.Put(prefix, d)
			}
		}
	}
	if r.alerts.open.Get(e.Problem).GetAlert().GetSeverity() == info {
		r.alerts.clear(e.Problem, int64(r.task.Now()))
	}
}

// family puts the kinds together that one false path can show as.
func family(kind schemas.AlertKind) string {
	switch kind {
	case schemas.AlertKind_ALERT_KIND_FORGED_PATH, schemas.AlertKind_ALERT_KIND_PATH_ANOMALY:
		return schemas.AlertKind_ALERT_KIND_LEAK.Text()
	default:
		return kind.Text()
	}
}

// groupKey is the same for alerts that one alert can stand for.
func groupKey(a *schemas.Alert) string {
	return fmt.Sprint("group ", family(a.Kind), " ", a.Suspects[:min(len(a.Suspects), 1)], " ", a.Watched, " ", a.Group)
}

// isClosed reports whether a group takes no more members. Nobody is told when an
// alert grows, so one that has been open for days must not swallow new trouble on
// listed space.
func (r *routes) isClosed(g *state.Group) bool {
	return g.GetOpen() > 0 && g.Draft.Watched && folds(g) && r.task.Now().Sub(stream.Time(g.Joined)).Abs() > spree
}

func (r *routes) joinGroup(v assessed) {
	a, alert := v.Anomaly, v.alert
	key := groupKey(alert)
	for n := 2; r.isClosed(r.groups.Get(key)); n++ {
		key = fmt.Sprint(groupKey(alert), " #", n)
	}
	g := r.groups.Get(key)
	if g == nil || g.Open == 0 && r.task.Now().Sub(stream.Time(g.Emptied)) > r.cfg.Settle {
		g = &state.Group{Draft: proto.CloneOf(alert)}
		g.Draft.Prefix, g.Draft.Prefixes, g.Draft.Description = "", 0, ""
	}
	d := g.Draft
	g.Open, g.Joined = g.Open+1, int64(r.task.Now())
	// Enough prefixes are kept that one which flaps cannot pass for a mass. Beyond
	// those, a prefix is known to be new only if more are open than have been counted.
	hasRoom := len(d.SamplePrefixes) < max(namedPrefixes, int(r.cfg.MassPrefixes))
	if !slices.Contains(d.SamplePrefixes, a.Prefix) && (hasRoom || g.Open > d.Prefixes) {
		g.Units, d.Prefixes = g.Units+r.meter.Units(a.Prefix), d.Prefixes+1
		if hasRoom {
			d.SamplePrefixes = append(d.SamplePrefixes, a.Prefix)
		}
	}
	widen(d, alert)
	d.Suspects = slices.DeleteFunc(d.Suspects, func(as uint32) bool { return !slices.Contains(alert.Suspects, as) })
	if victim := victimOf(a); victim != 0 && !slices.Contains(g.Victims, victim) {
		g.Victims = append(g.Victims, victim)
		r.droppedVictims.Add(len(g.Victims) - maxVictims)
		g.Victims = g.Victims[:min(len(g.Victims), maxVictims)]
	}
	r.groups.Put(key, g)
	v.Group = key
}

// widen gives a group the severity, confidence and reach of a member, where those are greater,
// and reports whether any was.
func widen(group, member *schemas.Alert) bool {
	grew := member.Severity > group.Severity || member.Monitors > group.Monitors || member.AllMonitors > group.AllMonitors
	if member.Confidence > group.Confidence {
		group.Confidence, group.Evidence, group.SamplePaths, grew = member.Confidence, member.Evidence, member.SamplePaths, true
	}
	group.Severity = max(group.Severity, member.Severity)
	group.Monitors, group.AllMonitors = max(group.Monitors, member.Monitors), max(group.AllMonitors, member.AllMonitors)
	return grew
}

func (r *routes) leaveGroup(e *state.OpenAnomaly, end int64) {
	g := r.groups.Get(e.Group)
	if g == nil {
		return
	}
	if g.Open--; g.Open > 0 {
		r.groups.Put(e.Group, g)
		return
	}
	r.sweepGroups()
	g.Emptied = int64(r.task.Now())
	r.groups.Put(e.Group, g)
	r.alerts.clear(e.Group, end)
}

// sweepGroups keeps an empty group only for as long as its alert can be raised
// again. Thousands can empty at one instant, which takes only one sweep.
func (r *routes) sweepGroups() {
	if r.swept {
		return
	}
	r.swept = true
	for key := range r.groups.Where(func(g *state.Group) bool { return g.Open == 0 }) {
		if !r.alerts.has(key) {
			r.groups.Delete(key)
		}
	}
}

func (r *routes) describeGroup(g *state.Group) *schemas.Alert {
	alert := proto.CloneOf(g.Draft)
	alert.Weight, alert.SamplePrefixes = r.meter.Share(g.Units), alert.SamplePrefixes[:min(len(alert.SamplePrefixes), namedPrefixes)]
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
		alert.Summary = fmt.Sprintf("%s is passing on routes to %s between networks that are not its customers", who, what)
	case schemas.AlertKind_ALERT_KIND_FORGED_PATH, schemas.AlertKind_ALERT_KIND_PATH_ANOMALY:
		alert.Summary = fmt.Sprintf("%s has appeared on a new link in the paths to %s", who, what)
		if who == "" {
			alert.Summary = fmt.Sprintf("Paths to %s have changed", what)
		}
	case schemas.AlertKind_ALERT_KIND_VISIBILITY:
		alert.Summary, massive = what+" have lost visibility", false
	case schemas.AlertKind_ALERT_KIND_MORE_SPECIFIC:
		alert.Summary, massive = what+" are new more-specifics", false
	case schemas.AlertKind_ALERT_KIND_RPKI_INVALID:
		alert.Summary, massive = fmt.Sprintf("Routes to %s are invalid under RPKI", what), false
	default:
		alert.Summary, massive = fmt.Sprintf("Routes to %s break a rule of the watch list, because of %s", what, who), false
	}
	if massive {
		alert.Severity = critical
	}
	alert.Summary += fmt.Sprintf(", as seen by up to %d of %s. The first was %s.", alert.Monitors, prose.Count(alert.AllMonitors, "monitor"), alert.SamplePrefixes[0])
	return alert
}
