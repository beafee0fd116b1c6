package rib

import (
	"math"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// SessionID numbers sessions from zero, in the order of their first record.
type SessionID uint16

// Session is one source's feed from one peer.
type Session struct {
	ID     SessionID
	Info   *schemas.Session
	Router *Router

	families [2]family
	// sweepAt is when a table that is being sent again is taken to be whole.
	sweepAt stream.Time
	addPath bool
}

// family is how far a session's routes of one family can be trusted.
type family struct {
	// baseline says that the table is whole: a prefix that is absent from it has
	// no route.
	baseline bool
	// resending is set from when the feed comes up until its table is whole.
	resending bool
	// epoch changes when the session starts to repeat its table. Routes last
	// heard in another epoch are stale.
	epoch uint16
}

type sessionKey struct {
	source, peer string
	view         schemas.View
}

func keyOf(s *schemas.Session) sessionKey { return sessionKey{s.Source, s.Peer, s.View} }

// Partial reports whether some session has no baseline.
func (t *Table) Partial() bool { return t.unloaded > 0 }

// Session returns a session by its ID.
func (t *Table) Session(id SessionID) *Session { return t.sessions[id] }

// session finds or makes the session of a record. It returns nil once the IDs
// have run out, which ingest's far lower limit prevents.
func (t *Table) session(u *schemas.Update) *Session {
	s := t.last
	if s == nil || s.Info != u.Session {
		s = t.sessionIDs[keyOf(u.Session)]
	}
	switch {
	case s == nil && len(t.sessions) > math.MaxUint16:
		return nil
	case s == nil:
		s = t.addSession(u.Session)
		t.dirtySessions.add(uint32(s.ID))
		t.relabel(s, u.Session)
	case u.Kind == schemas.UpdateKind_UPDATE_KIND_SESSION:
		t.relabel(s, u.Session)
	}
	t.last = s
	return s
}

func (t *Table) addSession(info *schemas.Session) *Session {
	s := &Session{ID: SessionID(len(t.sessions)), Info: info, sweepAt: stream.Never}
	s.Router = &Router{ID: RouterID(len(t.routers)), session: s}
	t.sessions, t.routers = append(t.sessions, s), append(t.routers, s.Router)
	t.sessionIDs[keyOf(info)] = s
	t.unloaded++
	return s
}

func (t *Table) applySessionChange(s *Session, u *schemas.Update) {
	t.dirtySessions.add(uint32(s.ID))
	for i := range s.families {
		if u.Family != schemas.Family_FAMILY_UNSPECIFIED && i != rank(u.Family == schemas.Family_FAMILY_IPV6) {
			continue
		}
		// A dump taken while the feed is sending its table is not whole.
		f := &s.families[i]
		switch u.Kind {
		case schemas.UpdateKind_UPDATE_KIND_TABLE_START:
			if !f.resending {
				f.nextEpoch()
			}
		case schemas.UpdateKind_UPDATE_KIND_TABLE_END:
			if !f.resending {
				t.sweep(s, i, true)
				t.loaded(s, f)
			}
		case schemas.UpdateKind_UPDATE_KIND_FEED_DOWN:
			f.resending, s.sweepAt = false, stream.Never
		case schemas.UpdateKind_UPDATE_KIND_FEED_UP:
			f.nextEpoch()
			f.resending, s.sweepAt = true, t.task.Now().Add(t.network.ResendLimit)
			t.sweeps.By(s.sweepAt)
		case schemas.UpdateKind_UPDATE_KIND_END_OF_RIB:
			t.finishTable(s, i)
		}
	}
}

func (f *family) nextEpoch() { f.epoch = (f.epoch + 1) & epochMask }

// finishTable takes a session's table to be whole: what it did not send again
// is gone.
func (t *Table) finishTable(s *Session, family int) {
	f := &s.families[family]
	if f.resending {
		t.sweep(s, family, false)
	}
	t.loaded(s, f)
}

func (t *Table) loaded(s *Session, f *family) {
	if !s.hasBaseline() {
		t.unloaded--
	}
	f.baseline, f.resending = true, false
}

// hasBaseline asks for one family only, since many sessions never carry both.
func (s *Session) hasBaseline() bool { return s.families[0].baseline || s.families[1].baseline }

func (t *Table) sweepDue() {
	if t.task.Draining() {
		return // the input ended, which says nothing about the routes
	}
	for _, s := range t.sessions {
		if s.sweepAt > t.task.Now() {
			t.sweeps.By(s.sweepAt)
			continue
		}
		s.sweepAt = stream.Never
		t.dirtySessions.add(uint32(s.ID))
		for i, f := range s.families {
			if f.resending {
				t.finishTable(s, i)
			}
		}
	}
}

// sweep withdraws a session's stale routes.
func (t *Table) sweep(s *Session, family int, quiet bool) {
	epoch := s.families[family].epoch
	t.scratch.none = Route{Element: Element{Session: s.ID, Known: true}}
	for id := range RowID(t.rows.len) {
		r := t.rows.at(uint32(id))
		if r.family() != family {
			continue
		}
		i, ok := r.find(s.ID)
		if !ok || r.cells[i].withdrawn() {
			continue
		}
		c := &r.cells[i]
		after, stale := &t.scratch.none, c.epoch() != epoch
		if at := (slot{id, s.ID}); s.addPath && t.paths[at] != nil {
			after, stale = t.prunePaths(at, epoch)
		}
		if !stale {
			continue
		}
		old := *c
		t.write(c, after, epoch)
		t.dirtyRows.add(uint32(id))
		if r.home {
			t.Decode(old.element(), &t.scratch.last)
			t.changed(id, s.Router, &t.scratch.last, after, quiet)
		}
		t.attrs.release(old.attrs)
	}
}
