package rib

import (
	"net/netip"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/schemas"
)

// scratch is the memory that observers' arguments point into.
type scratch struct {
	announced, last, after, none, unknown, decided Route
	word                                           Update
	change                                         Change
}

// message is what the prefixes of one record have in common.
type message struct {
	session *Session
	family  *family
	addPath bool
	// dump is set for the entries of a table dump.
	dump bool
	// uncounted is set until the first prefix has decided whether the message
	// counts. Only that prefix is sure to be in the record that is marked.
	uncounted bool
	// decided is the router's element before the current prefix was heard, if it
	// is decided among several sessions.
	decided Element
}

func (t *Table) apply(u *schemas.Update) {
	switch {
	case u.Kind.OfSource():
		t.applySourceChange(u)
		return
	case u.Kind == schemas.UpdateKind_UPDATE_KIND_PEER_DOWN:
		t.applyPeerDown(u)
		return
	}
	switch s := t.session(u); {
	case s == nil:
	case u.Kind == schemas.UpdateKind_UPDATE_KIND_ROUTES, u.Kind == schemas.UpdateKind_UPDATE_KIND_TABLE_ROUTES:
		t.applyRoutes(s, u)
	default:
		t.applySessionChange(s, u)
	}
}

func (t *Table) applyRoutes(s *Session, u *schemas.Update) {
	m := message{
		session:   s,
		family:    &s.families[rank(u.Family == schemas.Family_FAMILY_IPV6)],
		addPath:   u.AddPath,
		dump:      u.Kind == schemas.UpdateKind_UPDATE_KIND_TABLE_ROUTES,
		uncounted: u.Counted,
	}
	list := bgp.NLRI{Family: bgp.Family(u.Family), AddPath: u.AddPath, Data: u.Withdrawn}
	t.scratch.last.Element = Element{} // its ID may have been reused since
	t.scratch.none = Route{Element: Element{Session: s.ID, Known: true}}
	t.hearAll(&m, list, &t.scratch.none)
	if len(u.Announced) == 0 {
		return
	}
	attrs := t.attrs.intern(u.Attributes)
	t.Decode(Element{Attrs: attrs, Session: s.ID, Known: true}, &t.scratch.announced)
	list.Data = u.Announced
	t.hearAll(&m, list, &t.scratch.announced)
	t.attrs.release(attrs)
}

func (t *Table) hearAll(m *message, list bgp.NLRI, now *Route) {
	fetched := len(list.Data) < longList
	for len(list.Data) > 0 {
		var piece bgp.NLRI
		if piece, list = list.Cut(pieceLen); !fetched {
			t.expect(m.session, piece)
			t.prefetchExpected()
		}
		for prefix, pathID := range piece.All() {
			t.hear(m, prefix, pathID, now)
		}
	}
}

// hear applies one announcement, or a withdrawal if now does not exist.
func (t *Table) hear(m *message, prefix netip.Prefix, pathID uint32, now *Route) {
	id, r := t.rowFor(prefix)
	if s := m.session; s.votes && s.Router.sole == nil {
		m.decided = t.decide(r, s.Router)
	}
	i, heard := r.find(m.session.ID)
	if !heard {
		r.insert(i, cell{session: m.session.ID, flags: withdrawnBit})
	}
	c := &r.cells[i]
	old := *c
	t.dirtyRows.add(uint32(id))

	// The word is compared with the last one on the same path, and the element
	// is the best of all paths. Without ADD-PATH these are one and the same.
	last, after := old, now
	if m.addPath {
		last, after = t.hearPath(slot{id, m.session.ID}, old, pathID, now, m.family.epoch)
		defer t.attrs.release(last.attrs)
	} else if m.session.addPath {
		t.dropPaths(slot{id, m.session.ID})
	}
	t.write(c, after, m.family.epoch)

	known := heard || m.family.baseline
	quiet := m.dump
	if m.family.resending && (!heard || last.epoch() != m.family.epoch) {
		// The first word on a prefix since the feed came back is news only if it
		// differs from something that we knew.
		quiet = quiet || !known || last.element() == now.Element
	} else if m.family.resending && !m.family.baseline {
		// A further path for a prefix is as much part of a first table.
		quiet = quiet || now.Exists() && last.withdrawn() && !old.withdrawn()
	}
	if r.home {
		t.report(m, id, known, heard, old, last, now, after, quiet)
	}
	m.uncounted = false
	t.attrs.release(old.attrs)
}

// write sets a cell to a route. The reference to its old attributes passes to
// the caller.
func (t *Table) write(c *cell, route *Route, epoch uint16) {
	c.flags = epoch
	if route.Exists() {
		c.attrs = route.Attrs
	} else {
		c.flags |= withdrawnBit
	}
	t.attrs.retain(c.attrs)
}

func (t *Table) report(m *message, id RowID, known, heard bool, old, last cell, now, after *Route, quiet bool) {
	lastRoute := now
	if last.attrs != now.Attrs {
		lastRoute = &t.scratch.last
		// The prefixes of a message have mostly shared a route before, too.
		if e := (Element{Attrs: last.attrs, Session: last.session, Known: true}); e != lastRoute.Element {
			t.Decode(e, lastRoute)
		}
	}
	if !quiet {
		t.scratch.word = Update{Session: m.session, Seen: heard, WasWithdrawn: last.withdrawn(), Last: lastRoute, Now: now}
		if m.uncounted {
			for _, tell := range t.observers.message {
				tell(m.session)
			}
		}
		for _, tell := range t.observers.word {
			tell(&t.scratch.word)
		}
	}
	t.routeChanged(id, m.session, old, after, quiet)
	before := lastRoute
	switch {
	case !m.session.votes:
		return
	case m.session.Router.sole == nil:
		before = &t.scratch.last
		t.Decode(m.decided, before)
	case !known:
		before = &t.scratch.unknown
	case old.withdrawn():
		before = &t.scratch.none
	case old.attrs != last.attrs:
		before = &t.scratch.last
		t.Decode(old.element(), before)
	}
	t.elementChanged(id, m.session, before, after, quiet)
}

func (t *Table) routeChanged(id RowID, s *Session, old cell, after *Route, quiet bool) {
	if old.element().Attrs == after.Attrs {
		return
	}
	for _, tell := range t.observers.route {
		tell(id, s, !old.withdrawn(), after.Exists(), quiet)
	}
}

// elementChanged reports what a session's new route means for its router, whose
// element was before.
func (t *Table) elementChanged(id RowID, s *Session, before, route *Route, quiet bool) {
	if !s.votes {
		return
	}
	after := route
	if s.Router.sole == nil {
		after = &t.scratch.decided
		t.Decode(t.Element(id, s.Router), after)
		// A router says nothing of the routes that it does not choose.
		if after.Element == before.Element && (after.Session != s.ID || !after.Exists()) {
			return
		}
	}
	if quiet && before.Attrs == after.Attrs && before.Egress == after.Egress {
		return
	}
	t.scratch.change = Change{Row: id, Router: s.Router, Before: before, After: after, Quiet: quiet}
	for _, tell := range t.observers.change {
		tell(&t.scratch.change)
	}
}
