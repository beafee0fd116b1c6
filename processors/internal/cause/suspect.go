// Package cause works out why a cluster's events happened.
//
// A cluster holds whatever started in the same minute, so on a real feed it
// mixes one or two real causes with background noise. Each event names its
// suspects: the neighbours that routers left and took, the AS links that paths
// left and took, the origin. [Analyst.Split] divides a cluster among the
// suspects that explain the most events.
package cause

import (
	"cmp"
	"hash/maphash"

	"github.com/needle-bgp/needle/processors/internal/state"
	"github.com/needle-bgp/needle/schemas"
)

// Directions of a lead.
const (
	Left   = -1
	Joined = +1
)

// suspect is a [state.Lead] that has not been allocated yet.
type suspect struct {
	subject   state.Subject
	direction int32
	router    *schemas.Router
	neighbour *schemas.Neighbour
	link      *schemas.Link
	origin    uint32
}

func (s suspect) lead() *state.Lead {
	return &state.Lead{Subject: s.subject, Direction: s.direction, Router: s.router, Neighbour: s.neighbour, Link: s.link, OriginAs: s.origin}
}

// Key identifies what a lead is about, whatever its direction.
type Key struct {
	subject                   state.Subject
	as, far                   uint32
	source, router, neighbour string
}

// KeyOf returns a lead's key.
func KeyOf(l *state.Lead) Key {
	return suspect{subject: l.Subject, router: l.Router, neighbour: l.Neighbour, link: l.Link, origin: l.OriginAs}.key()
}

func (s suspect) key() Key {
	k := Key{subject: s.subject, source: s.router.GetSource(), router: s.router.GetAddress(), neighbour: s.neighbour.GetAddress()}
	switch {
	case s.link != nil:
		k.as, k.far = s.link.Near, s.link.Far
	case s.neighbour == nil:
		k.as = s.origin
	case k.neighbour == "":
		k.as = s.neighbour.Asn
	}
	return k
}

var seed = maphash.MakeSeed()

// fingerprint stands for a key and one more number, in maps that last for one
// cluster. Even one of a million events is unlikely to see two alike.
func (k Key) fingerprint(with uint64) uint64 {
	numbers := [...]uint64{with, uint64(k.subject), uint64(k.as)<<32 | uint64(k.far), 0, 0, 0}
	for i, text := range [...]string{k.source, k.router, k.neighbour} {
		if text != "" {
			numbers[3+i] = maphash.String(seed, text)
		}
	}
	return maphash.Comparable(seed, numbers)
}

// positions numbers fingerprints in the order of their first sight.
type positions map[uint64]int32

func (p positions) of(fingerprint uint64) (i int32, isNew bool) {
	i, known := p[fingerprint]
	if !known {
		i = int32(len(p))
		p[fingerprint] = i
	}
	return i, !known
}

func (p *positions) reset() {
	// A map that once held a huge cluster is slow to clear.
	if *p == nil || len(*p) > 1<<12 {
		*p = positions{}
	}
	clear(*p)
}

func (k Key) compare(o Key) int {
	return cmp.Or(
		cmp.Compare(k.subject, o.subject), cmp.Compare(k.source, o.source), cmp.Compare(k.router, o.router),
		cmp.Compare(k.neighbour, o.neighbour), cmp.Compare(k.as, o.as), cmp.Compare(k.far, o.far),
	)
}

// fewRouters is the most collector peers that an event can involve for one of
// them to be its cause. When more react, the cause is further away.
const fewRouters = 3

// suspects calls yield with everything that could explain an event.
func suspects(e *schemas.Event, yield func(suspect)) {
	distant := e.Category == schemas.Category_CATEGORY_DISTANT
	for _, c := range e.Changes {
		switch {
		case c.Transient != distant, !c.Router.GetBorder() && len(e.Changes) > fewRouters:
		case c.Transient:
			yield(suspect{subject: state.Subject_SUBJECT_NEIGHBOUR, router: c.Router, neighbour: c.From})
		default:
			suspectMove(c.Router, c.From, c.To, Left, yield)
			suspectMove(c.Router, c.To, c.From, Joined, yield)
		}
	}
	for _, link := range e.Left {
		yield(suspect{subject: state.Subject_SUBJECT_LINK, direction: Left, link: link})
	}
	for _, link := range e.Taken {
		yield(suspect{subject: state.Subject_SUBJECT_LINK, direction: Joined, link: link})
	}
	origin := suspect{subject: state.Subject_SUBJECT_ORIGIN, origin: e.OriginAs}
	switch e.Category {
	case schemas.Category_CATEGORY_REACHABILITY_LOSS:
		origin.direction = Left
	case schemas.Category_CATEGORY_REACHABILITY_GAIN:
		origin.direction = Joined
	case schemas.Category_CATEGORY_INTERNAL:
		if e.Transition == schemas.Transition_TRANSITION_EQUAL {
			yield(suspect{subject: state.Subject_SUBJECT_IGP})
		}
	case schemas.Category_CATEGORY_DISTANT:
		if len(e.Left)+len(e.Taken)+len(e.Changes) == 0 && e.Routers <= fewRouters {
			yield(suspect{subject: state.Subject_SUBJECT_ROUTER, router: e.GetChurn().GetRouter()})
		}
	default:
	}
	yield(origin)
}

func suspectMove(router *schemas.Router, this, other *schemas.Neighbour, direction int32, yield func(suspect)) {
	if this == nil {
		return
	}
	yield(suspect{subject: state.Subject_SUBJECT_NEIGHBOUR, direction: direction, router: router, neighbour: this})
	if other == nil && !router.GetBorder() {
		yield(suspect{subject: state.Subject_SUBJECT_ROUTER, direction: direction, router: router})
	}
}
