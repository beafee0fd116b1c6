package rib

import (
	"slices"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// The states of a session.
const (
	up       = schemas.SessionState_SESSION_STATE_UP
	loading  = schemas.SessionState_SESSION_STATE_LOADING
	down     = schemas.SessionState_SESSION_STATE_DOWN
	feedLost = schemas.SessionState_SESSION_STATE_FEED_LOST
)

func (t *Table) applySessionChange(s *Session, u *schemas.Update) {
	switch u.Kind {
	case schemas.UpdateKind_UPDATE_KIND_SESSION:
		return // finding the session has done it all
	case schemas.UpdateKind_UPDATE_KIND_FEED_DOWN:
		s.loseFeed(u.Detail.GetReason(), false)
	case schemas.UpdateKind_UPDATE_KIND_FEED_UP:
		t.awaitTable(s)
		s.State, s.Reason, s.orphan = loading, "", false
	case schemas.UpdateKind_UPDATE_KIND_NEIGHBOUR:
		if !s.noteNeighbour(u.Attributes) {
			return
		}
	default:
		for i := range s.families {
			if u.Family == schemas.Family_FAMILY_UNSPECIFIED || i == rank(u.Family == schemas.Family_FAMILY_IPV6) {
				t.applyTableChange(s, i, u.Kind)
			}
		}
	}
	t.sessionChanged(s, u.Detail)
}

func (t *Table) applyTableChange(s *Session, family int, kind schemas.UpdateKind) {
	switch f := &s.families[family]; {
	case kind == schemas.UpdateKind_UPDATE_KIND_END_OF_RIB:
		t.finishTable(s, family)
	case f.resending:
		// A dump taken while the feed is sending its table is not whole.
	case kind == schemas.UpdateKind_UPDATE_KIND_TABLE_START:
		f.nextEpoch()
	case kind == schemas.UpdateKind_UPDATE_KIND_TABLE_END:
		t.sweep(s, true, func(r *row) bool { return r.family() == family })
		f.baseline = true
		s.State, s.Reason = up, ""
	}
}

// loseFeed keeps a session's routes as they are, since routing has not changed.
func (s *Session) loseFeed(reason string, withSource bool) {
	s.State, s.Reason, s.orphan, s.sweepAt = feedLost, reason, withSource, stream.Never
	s.families[0].resending, s.families[1].resending = false, false
}

// awaitTable makes a session's routes stale until they are sent again.
func (t *Table) awaitTable(s *Session) {
	for i := range s.families {
		s.families[i].nextEpoch()
		s.families[i].resending = true
	}
	s.sweepAt = t.task.Now().Add(t.network.ResendLimit)
	t.sweeps.By(s.sweepAt)
}

// finishTable takes a session's table to be whole: what it did not send again
// is gone.
func (t *Table) finishTable(s *Session, family int) {
	f := &s.families[family]
	if f.resending {
		t.sweep(s, false, func(r *row) bool { return r.family() == family })
	}
	f.baseline, f.resending = true, false
	other := 1 - family
	if awaited := s.families[other].resending && s.Carries(other == 1); s.State == loading && !awaited {
		s.State = up
	}
}

func (t *Table) applySourceChange(u *schemas.Update) {
	source, receiver := u.Session.GetSource(), u.Detail.GetReceiver()
	if u.Kind != schemas.UpdateKind_UPDATE_KIND_SOURCE_DOWN {
		t.receivers.Put(source, &schemas.Detail{Receiver: receiver})
	}
	for _, s := range t.sessions {
		// A source that has moved on to another receiver is not this one's to lose.
		owner := t.receivers.Get(s.Info.Source)
		ours := owner != nil && owner.Receiver == receiver
		if s.Info.Source != source && (source != "" || !ours) || s.State == down {
			continue
		}
		switch {
		case u.Kind == schemas.UpdateKind_UPDATE_KIND_SOURCE_RESUMED:
			continue
		case u.Kind == schemas.UpdateKind_UPDATE_KIND_SOURCE_DOWN && !ours && owner != nil:
			continue
		case s.State != feedLost || s.orphan:
			s.loseFeed(u.Detail.GetReason(), true)
		}
		if s.orphan && u.Kind == schemas.UpdateKind_UPDATE_KIND_SOURCE_UP {
			s.sweepAt = t.task.Now().Add(t.network.ResendLimit)
			t.sweeps.By(s.sweepAt)
		}
		t.sessionChanged(s, nil)
	}
}

// applyPeerDown ends a router's session with a peer, in every view.
func (t *Table) applyPeerDown(u *schemas.Update) {
	views := []schemas.View{schemas.View_VIEW_IN_PRE, schemas.View_VIEW_IN_POST, schemas.View_VIEW_OUT_PRE, schemas.View_VIEW_OUT_POST}
	if !slices.Contains(views, u.Session.View) {
		views = []schemas.View{u.Session.View}
	}
	for _, view := range views {
		if s := t.sessionIDs[sessionKey{u.Session.Source, u.Session.Peer, view}]; s != nil && s.State != down {
			t.takeDown(s, u.Detail.GetReason(), u.Detail.GetRoutes())
		}
	}
}

func (t *Table) takeDown(s *Session, reason string, routes uint64) {
	s.State, s.Reason, s.orphan, s.sweepAt = down, reason, false, stream.Never
	for i := range s.families {
		f := &s.families[i]
		f.nextEpoch()
		f.baseline, f.resending = true, false
	}
	t.sessionChanged(s, nil)
	t.startWithdrawal(s, routes)
}

// sweepDue ends the wait for tables that have had no End-of-RIB.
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
		if s.orphan && t.isMonitored(s) {
			t.takeDown(s, "the router no longer reports it", 0)
			continue
		}
		for i, f := range s.families {
			if f.resending {
				t.finishTable(s, i)
			}
		}
		t.sessionChanged(s, nil)
	}
}

// isMonitored reports whether a router still sends a session's view of other
// peers. If not, the session may be missing only because it is not monitored.
func (t *Table) isMonitored(s *Session) bool {
	return slices.ContainsFunc(s.Router.sessions, func(o *Session) bool {
		return o.Info.View == s.Info.View && (o.State == up || o.State == loading)
	})
}
