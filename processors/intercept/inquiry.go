package intercept

import (
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/base/prose"
	"github.com/needle-bgp/needle/processors/intercept/internal/state"
	"github.com/needle-bgp/needle/processors/internal/rowid"
	"github.com/needle-bgp/needle/schemas"
)

const (
	// maxSamples is how many paths a detour shows, and maxSuspects how many ASes it
	// accuses.
	maxSamples, maxSuspects = 5, 5
	// reviewStep is how soon open detours are looked at after news from BGP.
	reviewStep = time.Second

	undetermined = schemas.DetourVerdict_DETOUR_VERDICT_UNDETERMINED
	interception = schemas.DetourVerdict_DETOUR_VERDICT_INTERCEPTION
	blackhole    = schemas.DetourVerdict_DETOUR_VERDICT_BLACKHOLE
)

// inquire opens a detour. Sinks alone are not reported until the routes accuse
// someone.
func (d *detector) inquire(target *state.Target, q *state.Inquiry, moves []*state.Move) {
	risen := slices.Concat(q.Detour.Upstarts, q.Sinks)
	for _, m := range moves {
		if slices.ContainsFunc(risen, func(as uint32) bool { return gained(m, as) }) {
			q.Moves = append(q.Moves, m)
		}
	}
	q.Detour.Id, q.Detour.Vantages = rowid.New(q.Detour.Start, "detour", q.Detour.Target), uint32(len(moves))
	if target.Inquiry = q; d.convict(target, q) || len(q.Detour.Upstarts) > 0 {
		d.report(q)
	}
	d.reviewer.By(d.task.Now().Next(reviewStep))
}

func gained(m *state.Move, as uint32) bool {
	return slices.Contains(m.After, as) && !slices.Contains(m.Before, as)
}

// convict gives a detour its suspects, if the routes name any.
func (d *detector) convict(target *state.Target, q *state.Inquiry) bool {
	c := d.accuse(target, q)
	if c.method == 0 {
		return false
	}
	d.droppedSuspects.Add(len(c.suspects) - maxSuspects)
	c.suspects = c.suspects[:min(len(c.suspects), maxSuspects)]
	detour := q.Detour
	detour.Method, detour.Suspects, target.Accused = c.method, c.suspects, c.suspects
	if c.anomaly != nil {
		detour.Anomaly, detour.Prefix, detour.Start = c.anomaly.Id, c.anomaly.Prefix, max(detour.Start, c.anomaly.Start)
	}
	q.Subject = fmt.Sprintf("%s AS%d", detour.Prefix, c.suspects[0])
	// The culprit's own hops may be silent. If not, they say whose traffic it has.
	if through := slices.DeleteFunc(slices.Clone(q.Moves), func(m *state.Move) bool { return !gained(m, c.suspects[0]) }); len(through) > 0 {
		q.Moves = through
	}
	for _, m := range q.Moves {
		if at, known := findVantage(target, m.Vantage); known {
			v := target.Vantages[at]
			forget(v, func(i int) bool { return slices.Contains(c.suspects, v.Familiar[i]) && gained(m, v.Familiar[i]) })
		}
	}
	return true
}

// follow brings an open detour up to date with a new round. An undetermined one
// has had its time to be explained. An attack lasts while any path shows it.
func (d *detector) follow(target *state.Target, moves []*state.Move, began int64) {
	q := target.Inquiry
	if q == nil {
		return
	}
	if q.Subject == "" && !d.convict(target, q) {
		d.end(target, began)
		return
	}
	marks := q.Detour.Suspects
	if slices.ContainsFunc(q.Moves, func(m *state.Move) bool { return gained(m, marks[0]) }) {
		marks = marks[:1]
	}
	var still []*state.Move
	for _, m := range moves {
		at, moved := findMove(q.Moves, m.Vantage)
		if !moved {
			if slices.ContainsFunc(marks, func(as uint32) bool { return gained(m, as) }) {
				still = append(still, m)
			}
			continue
		}
		last := q.Moves[at]
		mark := slices.IndexFunc(last.After, func(as uint32) bool { return slices.Contains(marks, as) && gained(last, as) })
		switch now := (&state.Move{Vantage: m.Vantage, Before: last.Before, ArrivedBefore: last.ArrivedBefore, After: m.After, Arrived: m.Arrived}); {
		case slices.ContainsFunc(marks, func(as uint32) bool { return gained(now, as) }):
			still = append(still, now)
		case mark >= 0 && hidden(last.After, mark, m.After):
			still = append(still, last)
		}
	}
	heard := slices.ContainsFunc(q.Moves, func(m *state.Move) bool {
		_, reported := findMove(moves, m.Vantage)
		return reported
	})
	remembered := slices.ContainsFunc(q.Moves, func(m *state.Move) bool {
		_, known := findVantage(target, m.Vantage)
		return known
	})
	if len(still) == 0 && (heard || !remembered) {
		d.end(target, began)
		return
	}
	if len(still) > 0 {
		q.Moves, q.Detour.Vantages = still, max(q.Detour.Vantages, uint32(len(moves)))
	}
	if verdictOf(q) != q.Detour.Verdict || uint32(len(q.Moves)) > q.Detour.Moved {
		d.report(q)
	}
}

// reviewAll takes in news from BGP, which may lag behind the packets.
func (d *detector) reviewAll() {
	var open []string
	for key, target := range d.targets.Unordered() {
		if target.Inquiry != nil {
			open = append(open, key)
		}
	}
	slices.Sort(open)
	for _, key := range open {
		target := d.targets.Get(key)
		q := target.Inquiry
		if q.Subject == "" && d.convict(target, q) {
			d.report(q)
			d.targets.Put(key, target)
		}
		for _, a := range d.dossiers.Get(q.Detour.Prefix).GetAnomalies() {
			// An anomaly that has merely grown old leaves the packets where they were.
			if a.Id == q.Detour.Anomaly && !a.Open && !a.Accepted {
				d.end(target, a.End)
				d.targets.Put(key, target)
			}
		}
	}
}

// verdictOf tells an attack that drops traffic from one that forwards it. For a
// target that never answers, it goes by whether the paths get past the culprit.
func verdictOf(q *state.Inquiry) schemas.DetourVerdict {
	if q.Subject == "" {
		return undetermined
	}
	dropped := 0
	for _, m := range q.Moves {
		if isDropped(q, m) {
			dropped++
		}
	}
	if 2*dropped > len(q.Moves) {
		return blackhole
	}
	return interception
}

// isDropped reports whether a vantage point's packets end at a detour's culprit.
func isDropped(q *state.Inquiry, m *state.Move) bool {
	path := spoken(m.After)
	return !m.Arrived && (m.ArrivedBefore || path[len(path)-1] == q.Detour.Suspects[0])
}

// samples returns the moves that a detour shows. Those that bear out its verdict
// come first.
func samples(q *state.Inquiry) []*state.Move {
	var telling, others []*state.Move
	for _, m := range q.Moves {
		if verdict := q.Detour.Verdict; verdict == undetermined || isDropped(q, m) == (verdict == blackhole) {
			telling = append(telling, m)
		} else {
			others = append(others, m)
		}
	}
	return slices.Concat(telling, others)[:min(len(q.Moves), maxSamples)]
}

func (d *detector) report(q *state.Inquiry) {
	detour := q.Detour
	detour.Verdict, detour.Moved, detour.Arriving, detour.Before, detour.After = verdictOf(q), uint32(len(q.Moves)), 0, nil, nil
	for _, m := range q.Moves {
		if m.Arrived {
			detour.Arriving++
		}
	}
	for _, m := range samples(q) {
		detour.Before = append(detour.Before, &schemas.Path{Ases: spoken(m.Before)})
		detour.After = append(detour.After, &schemas.Path{Ases: spoken(m.After)})
	}
	detour.Summary = summary(detour)
	detour.Version++
	if d.publish(proto.CloneOf(detour)); q.Subject != "" {
		d.draft(d.alert(q))
	}
}

// end closes a detour, and its alert unless that stands for another target too.
func (d *detector) end(target *state.Target, at int64) {
	q := target.Inquiry
	if target.Inquiry = nil; q.Detour.Version == 0 {
		return // It was never reported.
	}
	q.Detour.Open, q.Detour.End = false, max(at, q.Detour.Start)
	q.Detour.Version++
	if d.publish(proto.CloneOf(q.Detour)); q.Detour.Verdict == undetermined {
		return
	}
	for other := range d.targets.Values() {
		if other.Inquiry.GetSubject() == q.Subject {
			return
		}
	}
	d.draft(d.alert(q))
}

func summary(d *schemas.Detour) string {
	from := fmt.Sprintf("%d of %s", d.Moved, prose.Count(d.Vantages, "vantage point"))
	switch d.Verdict {
	case interception:
		return fmt.Sprintf("AS%d is intercepting traffic to %s: from %s, packets to %s now pass through it and go on.", d.Suspects[0], d.Prefix, from, d.Target)
	case blackhole:
		return fmt.Sprintf("AS%d is drawing off traffic to %s and dropping it: from %s, packets to %s no longer arrive.", d.Suspects[0], d.Prefix, from, d.Target)
	default:
		return fmt.Sprintf("From %s, packets to %s now pass through %s. No route speaks against that.", from, d.Target, prose.ASes(d.Upstarts))
	}
}

var methods = map[schemas.DetourMethod]string{
	schemas.DetourMethod_DETOUR_METHOD_FALSE_ORIGIN:        "It announces the prefix as its own.",
	schemas.DetourMethod_DETOUR_METHOD_FALSE_NEIGHBOUR:     "It claims a link to the origin that the packets do not take.",
	schemas.DetourMethod_DETOUR_METHOD_MORE_SPECIFIC:       "It announces a new more-specific.",
	schemas.DetourMethod_DETOUR_METHOD_VALLEY:              "It passes the route between its providers or peers.",
	schemas.DetourMethod_DETOUR_METHOD_STRIPPED_PREPENDING: "Routes through it have lost the origin's prepending.",
}

func (d *detector) alert(q *state.Inquiry) *schemas.Alert {
	detour := q.Detour
	alert := &schemas.Alert{
		Kind: schemas.AlertKind_ALERT_KIND_INTERCEPTION, Severity: schemas.Severity_SEVERITY_CRITICAL, Subject: q.Subject,
		Prefix: detour.Prefix, Prefixes: 1, Open: detour.Open, Start: detour.Start, End: detour.End, Suspects: detour.Suspects,
		Summary: detour.Summary, Monitors: detour.Moved, AllMonitors: detour.Vantages, Evidence: []string{methods[detour.Method]},
	}
	if detour.Verdict == blackhole {
		alert.Kind = schemas.AlertKind_ALERT_KIND_OUTAGE
	}
	// Leaks are mostly mistakes, and origins may prepend differently on each link.
	if detour.Method >= schemas.DetourMethod_DETOUR_METHOD_VALLEY {
		alert.Severity = schemas.Severity_SEVERITY_WARNING
	}
	if len(detour.Upstarts) > 0 {
		alert.Evidence = append(alert.Evidence, fmt.Sprintf("Far more paths than before cross %s.", prose.ASes(detour.Upstarts)))
	}
	for i, path := range detour.After {
		if alert.SamplePaths = append(alert.SamplePaths, path.Text()); i == 0 {
			alert.Evidence = append(alert.Evidence, fmt.Sprintf("A path that was %s is now %s.", detour.Before[0].Text(), path.Text()))
		}
	}
	for _, a := range d.dossiers.Get(detour.Prefix).GetAnomalies() {
		if a.Watch != nil {
			alert.Watched, alert.Group, alert.Description = true, a.Watch.Group, a.Watch.Description
		}
	}
	return alert
}
