package alerts

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/needle-bgp/needle/internal/base/prose"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/topics"
)

// facts is all that is known about one anomaly.
type facts struct {
	*schemas.Anomaly
	// buddies is Buddyguard's count, if it bears the anomaly out.
	buddies *schemas.Buddies
	// newLink is a link on the odd paths that had not been seen before.
	newLink [2]uint32
	// leaker is an AS on them that is leaking wholesale.
	leaker uint32
	// dip is a suspect that is far smaller than the ASes on both sides of it.
	dip uint32
	// tie is a usual origin that the culprit is known to connect to.
	tie       uint32
	witnessed bool
}

func (f *facts) has(signs ...schemas.Sign) bool {
	return slices.ContainsFunc(signs, func(s schemas.Sign) bool { return slices.Contains(f.Signs, s) })
}

func (f *facts) hasNewLink() bool { return f.newLink[0] != 0 }

func (r *routes) gather(a, buddies *schemas.Anomaly) *facts {
	f := &facts{Anomaly: a, witnessed: a.Monitors >= min(r.cfg.Witnesses, a.AllMonitors)}
	if isVerdict(a) {
		f.buddies = a.Buddies
	} else if bearsOut(buddies, a) {
		f.buddies = buddies.Buddies
	}
	for _, origin := range a.UsualOrigins {
		if f.has(schemas.Sign_SIGN_NEW_ORIGIN) && !r.transit.isNew(culprit(a), origin, a.Start) {
			f.tie = origin
		}
	}
	if len(a.Paths) == 0 {
		return f
	}
	// Only a link that touches a suspect says anything about them.
	path := a.Paths[0].Ases
	f.leaker = r.transit.leaker(path)
	if dip := r.transit.dip(path); isVerdict(a) && slices.Contains(a.Suspects, dip) {
		f.dip = dip
	}
	for i := len(path) - 1; i > 0 && !f.hasNewLink(); i-- {
		near, far := path[i-1], path[i]
		touches := near == culprit(a) || isVerdict(a) && slices.Contains(a.Suspects, near) && slices.Contains(a.Suspects, far)
		if touches && r.transit.isNew(near, far, a.Start) {
			f.newLink = [2]uint32{near, far}
		}
	}
	return f
}

// assess returns what an anomaly's alert should say, or nil if it merits none.
func (r *routes) assess(a, buddies *schemas.Anomaly) *schemas.Alert {
	f := r.gather(a, buddies)
	kind, severity, worthARow := f.kind(), f.unwatchedSeverity(), f.witnessed && f.has(schemas.Sign_SIGN_NEW_ORIGIN) && a.Excuse == "" && f.tie == 0
	if a.Watch != nil {
		severity = f.watchedSeverity()
	} else if f.leaker != 0 || severity == info && !worthARow {
		return nil // the leak's own alert stands for its victims
	}
	if severity >= warning && f.has(schemas.Sign_SIGN_NEW_NEIGHBOUR) && f.has(schemas.Sign_SIGN_NEW_MORE_SPECIFIC) {
		r.transit.distrust(culprit(a), victimOf(a))
	}
	alert := &schemas.Alert{
		Kind: kind, Severity: severity, Prefix: a.Prefix, Start: a.Start, Suspects: f.suspects(), Evidence: f.evidence(),
		Monitors: a.Monitors, AllMonitors: a.AllMonitors, Prefixes: 1, Weight: r.meter.Share(max(r.meter.Units(a.Prefix), r.meter.Units(a.UsualPrefix))),
		Watched: a.Watch != nil, Group: a.Watch.GetGroup(), Description: a.Watch.GetDescription(), Subject: a.Id,
	}
	alert.Summary = f.summary(kind, alert.Suspects)
	for _, path := range a.Paths {
		alert.SamplePaths = append(alert.SamplePaths, path.Text())
	}
	return alert
}

func (f *facts) kind() schemas.AlertKind {
	switch {
	case f.has(schemas.Sign_SIGN_LOST_VISIBILITY):
		return schemas.AlertKind_ALERT_KIND_VISIBILITY
	case f.has(schemas.Sign_SIGN_WRONG_ORIGIN, schemas.Sign_SIGN_NEW_ORIGIN):
		return schemas.AlertKind_ALERT_KIND_HIJACK
	case f.has(schemas.Sign_SIGN_NEW_NEIGHBOUR) && (!f.has(schemas.Sign_SIGN_NEW_MORE_SPECIFIC) || f.forged()):
		return schemas.AlertKind_ALERT_KIND_FORGED_PATH
	case f.has(schemas.Sign_SIGN_VALLEY, schemas.Sign_SIGN_ASPA_INVALID), f.has(schemas.Sign_SIGN_BUDDIES) && f.leaker != 0:
		return schemas.AlertKind_ALERT_KIND_LEAK
	case f.has(schemas.Sign_SIGN_RPKI_INVALID):
		return schemas.AlertKind_ALERT_KIND_RPKI_INVALID
	case f.has(schemas.Sign_SIGN_RULE):
		return schemas.AlertKind_ALERT_KIND_POLICY
	case f.has(schemas.Sign_SIGN_NEW_MORE_SPECIFIC):
		return schemas.AlertKind_ALERT_KIND_MORE_SPECIFIC
	}
	return schemas.AlertKind_ALERT_KIND_PATH_ANOMALY
}

// forged reports strong evidence that a new neighbour of the origin is false.
// With no baseline most links have never been seen, so that alone says little.
func (f *facts) forged() bool {
	return f.has(schemas.Sign_SIGN_NEW_NEIGHBOUR) &&
		(f.has(schemas.Sign_SIGN_ASPA_INVALID) || f.hasNewLink() && f.buddies != nil && (!f.Partial || f.trained()))
}

func (f *facts) trained() bool { return 2*f.buddies.GetTrained() > f.buddies.GetWarned() }

func (f *facts) watchedSeverity() schemas.Severity {
	switch {
	case f.has(schemas.Sign_SIGN_WRONG_ORIGIN, schemas.Sign_SIGN_LOST_VISIBILITY), f.forged():
		return critical
	case f.has(schemas.Sign_SIGN_NEW_MORE_SPECIFIC, schemas.Sign_SIGN_RULE, schemas.Sign_SIGN_RPKI_INVALID, schemas.Sign_SIGN_ASPA_INVALID, schemas.Sign_SIGN_VALLEY),
		f.has(schemas.Sign_SIGN_NEW_NEIGHBOUR) && f.hasNewLink(),
		f.buddies != nil && (f.witnessed || f.hasNewLink() || f.dip != 0), f.leaker != 0:
		return warning
	}
	return info
}

// unwatchedSeverity asks for two independent kinds of evidence, since the
// Internet's ordinary life gives any one of them thousands of times a day.
func (f *facts) unwatchedSeverity() schemas.Severity {
	var strong bool
	switch {
	case !f.witnessed:
	case f.has(schemas.Sign_SIGN_NEW_ORIGIN):
		unexplained := f.Excuse == "" && f.tie == 0
		strong = f.has(schemas.Sign_SIGN_RPKI_INVALID) || unexplained && (f.buddies != nil || !f.Partial || f.UsualPrefix == f.Prefix || f.sweepsSmallBlock())
	case f.has(schemas.Sign_SIGN_NEW_NEIGHBOUR):
		strong = f.forged()
	case f.has(schemas.Sign_SIGN_VALLEY, schemas.Sign_SIGN_ASPA_INVALID):
		strong = f.buddies != nil
	case f.has(schemas.Sign_SIGN_BUDDIES):
		strong = f.hasNewLink() && f.trained()
	}
	if strong {
		return warning
	}
	return info
}

// sweepsSmallBlock reports that a part of a small prefix has reached most
// monitors. With no baseline it may merely have been unseen, but unlike a
// provider's large block, a small one seldom has customers inside it.
func (f *facts) sweepsSmallBlock() bool {
	const smallerBy = 4 // bits, than a /16 or /32
	cover, err := netip.ParsePrefix(f.UsualPrefix)
	return err == nil && cover.Bits() >= topics.BlockBits(cover.Addr())+smallerBy && 2*f.Monitors > f.AllMonitors
}

func (f *facts) suspects() []uint32 {
	var first uint32
	if isVerdict(f.Anomaly) {
		first = cmp.Or(f.leaker, f.dip, f.newLink[0])
	}
	list := nonZero(append([]uint32{first}, f.Suspects...)...)
	return list[:min(len(list), maxSamples)]
}

func (f *facts) summary(kind schemas.AlertKind, suspects []uint32) string {
	who, what := prose.ASes(suspects[:min(len(suspects), 1)]), f.Prefix
	seen := fmt.Sprintf("%d of %s", f.Monitors, prose.Count(f.AllMonitors, "monitor"))
	owner := prose.ASes(f.UsualOrigins)
	if victim := victimOf(f.Anomaly); owner == "" && victim != 0 {
		owner = prose.ASes([]uint32{victim})
	}
	via := ""
	if len(suspects) > 1 {
		via = fmt.Sprintf(" through AS%d", suspects[1])
	}
	var text string
	switch kind {
	case schemas.AlertKind_ALERT_KIND_VISIBILITY:
		return fmt.Sprintf("%s has been withdrawn from %s.", what, seen)
	case schemas.AlertKind_ALERT_KIND_HIJACK:
		text = fmt.Sprintf("%s is announcing %s%s, which belongs to %s", who, what, via, owner)
		if f.UsualPrefix != f.Prefix {
			text = fmt.Sprintf("%s is announcing %s%s, inside %s of %s", who, what, via, f.UsualPrefix, owner)
		}
	case schemas.AlertKind_ALERT_KIND_FORGED_PATH:
		text = fmt.Sprintf("%s has appeared next to %s on routes to %s", who, owner, what)
	case schemas.AlertKind_ALERT_KIND_LEAK:
		text = fmt.Sprintf("%s is passing on routes to %s of %s that it should not", who, what, owner)
	case schemas.AlertKind_ALERT_KIND_RPKI_INVALID:
		text = fmt.Sprintf("%s is announcing %s, which RPKI says is invalid", who, what)
	case schemas.AlertKind_ALERT_KIND_POLICY:
		text = fmt.Sprintf("Routes to %s break a rule of the watch list (%s)", what, f.Rule)
	case schemas.AlertKind_ALERT_KIND_MORE_SPECIFIC:
		text = fmt.Sprintf("%s is a new more-specific of %s, with %s as its origin", what, f.UsualPrefix, owner)
	default:
		change := "moved to " + who
		if who == owner || who == "" {
			change = "changed"
		}
		text = fmt.Sprintf("Paths to %s of %s %s while those of its buddies stayed", what, owner, change)
	}
	return text + "; seen by " + seen + "."
}

func (f *facts) evidence() (list []string) {
	add := func(holds bool, format string, args ...any) {
		if holds {
			list = append(list, fmt.Sprintf(format, args...))
		}
	}
	for _, sign := range f.Signs {
		add(sign != schemas.Sign_SIGN_BUDDIES, "%s", prose.Sentence(sign.Explain()))
	}
	add(f.Rule != "", "The rule: %s.", f.Rule)
	add(f.hasNewLink(), "The link AS%d-AS%d had not been seen before.", f.newLink[0], f.newLink[1])
	add(f.leaker != 0, "AS%d, on the path, is leaking many routes.", f.leaker)
	add(f.dip != 0, "AS%d is passing the route between much larger networks, as in a leak.", f.dip)
	if b := f.buddies; b != nil {
		kind := "prefixes that shared its path"
		if f.trained() {
			kind = "its trained buddies"
		}
		add(true, "At %d of the %s that heard a new path, %s did not follow.", b.Warned, prose.Count(b.Heard, "monitor"), kind)
	}
	add(f.Excuse != "", "It may be lawful: %s.", f.Excuse)
	add(f.tie != 0, "It may be lawful: it is known to connect to the usual origin, AS%d.", f.tie)
	add(f.Partial && f.has(schemas.Sign_SIGN_NEW_ORIGIN, schemas.Sign_SIGN_NEW_NEIGHBOUR, schemas.Sign_SIGN_NEW_MORE_SPECIFIC),
		"Some feeds have no table dump, so what looks new may only have been unseen.")
	return list
}
