package rib

import (
	"hash/maphash"
	"math"
	"net/netip"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// SessionID numbers sessions from zero, in the order of their first record.
type SessionID uint16

// Session is one source's feed from one peer, in one view.
type Session struct {
	ID     SessionID
	Info   *schemas.Session
	Router *Router
	State  schemas.SessionState
	// Reason says why it is in that state, if anything does.
	Reason string

	families [2]family
	// sweepAt is when a table that is being sent again is taken to be whole.
	sweepAt stream.Time
	// orphan says that the feed was lost with its whole source.
	orphan     bool
	withdrawal withdrawal
	neighbours []neighbour
	addPath    bool

	// The rest follows from Info and from the other sessions.
	addr netip.Addr
	// ownAS is that of the router whose routes these are.
	ownAS uint32
	// votes says that the session's routes decide its router's element.
	votes bool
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

func (f *family) nextEpoch() { f.epoch = (f.epoch + 1) & epochMask }

type sessionKey struct {
	source, peer string
	view         schemas.View
}

func keyOf(s *schemas.Session) sessionKey { return sessionKey{s.Source, s.Peer, s.View} }

// Partial reports whether some session that bears on route vectors has no
// baseline.
func (t *Table) Partial() bool { return t.partial }

// Session returns a session by its ID.
func (t *Table) Session(id SessionID) *Session { return t.sessions[id] }

// Sessions lists the sessions by ID.
func (t *Table) Sessions() []*Session { return t.sessions }

// HasBaseline asks for one family only, since many sessions never carry both.
func (s *Session) HasBaseline() bool { return s.families[0].baseline || s.families[1].baseline }

// Current reports whether the session's table of a family is whole and up to date.
func (s *Session) Current(is6 bool) bool {
	f := s.families[rank(is6)]
	return f.baseline && !f.resending && s.State != schemas.SessionState_SESSION_STATE_FEED_LOST
}

// Carries reports whether a family was negotiated. Where that is unknown, it goes
// by the peer's address.
func (s *Session) Carries(is6 bool) bool {
	for _, f := range s.Info.Families {
		if (f == schemas.Family_FAMILY_IPV6) == is6 {
			return true
		}
	}
	return len(s.Info.Families) == 0 && s.addr.Is6() == is6
}

// IsAdjIn reports whether the session shows what a router receives from a peer.
func (s *Session) IsAdjIn() bool {
	return s.Info.View == schemas.View_VIEW_IN_PRE || s.Info.View == schemas.View_VIEW_IN_POST
}

// IsInternal reports whether the session is known to be iBGP.
func (s *Session) IsInternal() bool { return s.Info.PeerAs == s.Info.LocalAs }

// InView returns the same source's session with the same peer in another view.
func (t *Table) InView(s *Session, view schemas.View) *Session {
	return t.sessionIDs[sessionKey{s.Info.Source, s.Info.Peer, view}]
}

// session finds or makes the session of a record. It returns nil once the IDs
// have run out, which ingest's far lower limit prevents.
func (t *Table) session(u *schemas.Update) *Session {
	s := t.findSession(u.Session)
	switch {
	case s == nil && len(t.sessions) > math.MaxUint16:
		return nil
	case s == nil:
		s = t.addSession(u.Session)
		fallthrough
	case u.Kind == schemas.UpdateKind_UPDATE_KIND_SESSION:
		t.relabel(s, u.Session)
		t.sessionChanged(s, nil)
	}
	return s
}

// recentSession spares most records a look-up by text, since those of a session
// tend to share its description.
type recentSession struct {
	info    *schemas.Session
	session *Session
}

func (t *Table) findSession(info *schemas.Session) *Session {
	recent := &t.recent[maphash.Comparable(t.attrs.seed, info)%uint64(len(t.recent))]
	if recent.info != info || recent.session == nil {
		*recent = recentSession{info, t.sessionIDs[keyOf(info)]}
	}
	return recent.session
}

func (t *Table) addSession(info *schemas.Session) *Session {
	s := &Session{ID: SessionID(len(t.sessions)), Info: info, sweepAt: stream.Never}
	s.addr, _ = netip.ParseAddr(info.Peer)
	// All that comes from one source over BMP belongs to one router.
	if s.Router = t.bmpRouters[info.Source]; s.Router == nil || info.View == schemas.View_VIEW_FEED {
		s.Router = &Router{ID: RouterID(len(t.routers))}
		t.routers = append(t.routers, s.Router)
	}
	if info.View != schemas.View_VIEW_FEED {
		t.bmpRouters[info.Source] = s.Router
	}
	s.Router.sessions = append(s.Router.sessions, s)
	t.sessions, t.sessionIDs[keyOf(info)] = append(t.sessions, s), s
	return s
}

// sessionChanged is called after anything about a session has changed.
func (t *Table) sessionChanged(s *Session, detail *schemas.Detail) {
	t.dirtySessions.add(uint32(s.ID))
	t.notePartial()
	for _, tell := range t.observers.session {
		tell(s, detail)
	}
}

func (t *Table) notePartial() {
	t.partial = false
	for _, s := range t.sessions {
		t.partial = t.partial || s.votes && !s.HasBaseline()
	}
}
