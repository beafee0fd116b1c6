package rib

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/needle-bgp/needle/schemas"
)

// Network is what the operator has said about their own network.
type Network struct {
	// Border and Collector force one view on every plain BGP session. With
	// neither, an iBGP session is a border router and any other is a collector's
	// peer. A source that speaks BMP is always a border router.
	Border, Collector bool
	// AS is the operator's own, or 0.
	AS      uint32
	Routers []NamedRouter
	// ResendLimit is how long a feed has to repeat its table.
	ResendLimit time.Duration
}

// NamedRouter is a router of the operator's, with the addresses that it uses as
// a next hop or to speak BGP.
type NamedRouter struct {
	Name  string
	Addrs []netip.Addr
}

// RouterID numbers routers from zero.
type RouterID uint16

// Router is a BGP speaker whose best routes needle follows: one of the operator's
// routers, or a collector's peer. It has one element in every route vector.
type Router struct {
	ID   RouterID
	Info *schemas.Router

	sessions []*Session
	// bestSession is the session that shows the router's best routes, if one does.
	bestSession *Session
	owner       owner
}

// Best returns the session that shows the router's best routes. It is nil if
// they have to be estimated from the routes that the router receives.
func (r *Router) Best() *Session { return r.bestSession }

// Sessions lists the router's sessions in every view.
func (r *Router) Sessions() []*Session { return r.sessions }

// owner is one of the operator's routers, which may have several addresses and
// feed several sessions.
type owner struct {
	addr netip.Addr
	name string
}

// Router returns a router by its ID.
func (t *Table) Router(id RouterID) *Router { return t.routers[id] }

// Routers lists the routers by ID.
func (t *Table) Routers() []*Router { return t.routers }

// OwnAS returns the operator's AS as configured, or 0.
func (t *Table) OwnAS() uint32 { return t.network.AS }

// relabel takes a session's new description, and works out again which routers are
// the operator's, which addresses are theirs, and which sessions are eligible.
// Observers are told before and after if that can change an egress.
func (t *Table) relabel(s *Session, info *schemas.Session) {
	was := s.Info
	s.Info = info
	border, owners := t.findRoles()
	s.Info = was

	var affected []*Router
	moved := !maps.EqualFunc(owners, t.owners, func(a, b owner) bool { return a.addr == b.addr })
	for _, r := range t.routers {
		changed := r == s.Router && (info.PeerAs != was.PeerAs || info.LocalAs != was.LocalAs && s.IsAdjIn() ||
			slices.ContainsFunc(r.sessions, func(o *Session) bool { return o.eligible && !t.isEligible(o) }))
		if r.Info != nil && (r.Info.Border != border[r.ID] || r.Info.Border && moved && r.seesOthers() || changed) {
			affected = append(affected, r)
		}
	}
	for _, notify := range t.observers.relabel {
		if affected != nil {
			defer notify(affected)()
		}
	}
	s.Info = info
	t.setRoles(border, owners)
}

// seesOthers reports whether the router's routes can lead to other routers of the
// operator's, so that it matters which addresses are theirs.
func (r *Router) seesOthers() bool {
	return slices.ContainsFunc(r.sessions, func(s *Session) bool { return !s.IsAdjIn() || s.IsInternal() })
}

// isEligible reports whether a session's routes are candidates for its router's
// best route. If the router shows its best routes, only that session is eligible.
// Otherwise each peer's routes after import policy are, or those before policy if
// the router sends no others.
func (t *Table) isEligible(s *Session) bool {
	if !s.IsAdjIn() {
		return s == s.Router.findBestSession()
	}
	return s.Router.findBestSession() == nil && (s.Info.View == schemas.View_VIEW_IN_POST || t.InView(s, schemas.View_VIEW_IN_POST) == nil)
}

// findBestSession returns the session that shows the router's best routes, or nil.
// Of several it takes the latest, since a Loc-RIB is named by a BGP identifier
// that can change.
func (r *Router) findBestSession() *Session {
	for _, s := range slices.Backward(r.sessions) {
		if s.Info.View == schemas.View_VIEW_FEED || s.Info.View == schemas.View_VIEW_LOC_RIB {
			return s
		}
	}
	return nil
}

// setRoles stores the result of findRoles, and updates all that follows from it in
// the routers and sessions.
func (t *Table) setRoles(border []bool, owners map[netip.Addr]owner) {
	if !maps.Equal(owners, t.owners) {
		clear(t.neighbours)
	}
	t.owners = owners
	for _, r := range t.routers {
		r.bestSession, r.owner = r.findBestSession(), owner{}
		for _, s := range r.sessions {
			s.eligible, s.ownAS = t.isEligible(s), s.Info.PeerAs
			if s.IsAdjIn() {
				s.ownAS = s.Info.LocalAs
			}
		}
		if addrs := r.addresses(); addrs != nil {
			r.owner = owners[addrs[0]]
		}
		first := r.sessions[0]
		info := schemas.Router{Source: first.Info.Source, Address: first.Info.Peer, Asn: first.Info.PeerAs, Border: border[r.ID], Name: r.owner.name}
		if first.Info.View != schemas.View_VIEW_FEED {
			info.Address, info.Asn = first.Info.Source, first.Info.LocalAs
		}
		if r.Info == nil || r.Info.Border != info.Border || r.Info.Asn != info.Asn || r.Info.Name != info.Name {
			r.Info = &schemas.Router{Source: info.Source, Address: info.Address, Asn: info.Asn, Border: info.Border, Name: info.Name}
		}
	}
	t.updatePartial()
}

// findRoles works out which routers are border routers, by ID, and which of the
// operator's routers has each address. It changes nothing.
func (t *Table) findRoles() (border []bool, owners map[netip.Addr]owner) {
	owners = map[netip.Addr]owner{}
	for _, r := range t.network.Routers {
		for _, addr := range r.Addrs {
			owners[addr] = owner{addr: r.Addrs[0], name: r.Name}
		}
	}
	// A table dump omits the local AS, so any session that has one supplies it for
	// all the sessions of its source.
	type sourceAS struct {
		source string
		as     uint32
	}
	local := map[sourceAS]bool{}
	for _, s := range t.sessions {
		if s.Info.LocalAs != 0 {
			local[sourceAS{s.Info.Source, s.Info.LocalAs}] = true
		}
	}
	border = make([]bool, len(t.routers))
	for _, r := range t.routers {
		info, addrs := r.sessions[0].Info, r.addresses()
		if info.View != schemas.View_VIEW_FEED {
			border[r.ID] = true
			assignOwner(owners, addrs, info.Source)
			continue
		}
		ours := local[sourceAS{info.Source, info.PeerAs}] || info.PeerAs == t.network.AS && info.PeerAs != 0 ||
			slices.ContainsFunc(addrs, func(a netip.Addr) bool { return owners[a].addr.IsValid() })
		border[r.ID] = t.network.Border || ours && !t.network.Collector
		if border[r.ID] {
			assignOwner(owners, addrs, "")
		}
	}
	// A router's iBGP peers are the operator's too, even those that feed nothing.
	for _, s := range t.sessions {
		if s.IsAdjIn() && s.IsInternal() {
			assignOwner(owners, parseAddrs(nil, s.Info.PeerId, s.Info.Peer), "")
		}
	}
	return border, owners
}

// assignOwner records that some addresses belong to one router: the one that has
// any of them already, or else a new one.
func assignOwner(owners map[netip.Addr]owner, addrs []netip.Addr, name string) {
	if addrs == nil {
		return
	}
	self := owner{addr: addrs[0], name: name}
	if i := slices.IndexFunc(addrs, func(a netip.Addr) bool { return owners[a].addr.IsValid() }); i >= 0 {
		self = owners[addrs[i]]
	}
	for _, addr := range addrs {
		owners[addr] = cmp.Or(owners[addr], self)
	}
}

// addresses lists the IP addresses and BGP identifiers that the router is known
// by.
func (r *Router) addresses() (addrs []netip.Addr) {
	for _, s := range r.sessions {
		switch info := s.Info; {
		case info.View == schemas.View_VIEW_FEED, info.View == schemas.View_VIEW_LOC_RIB:
			addrs = parseAddrs(addrs, info.Peer, info.PeerId)
		case s.IsInternal():
			addrs = parseAddrs(addrs, info.LocalId, info.LocalAddress)
		default:
			// The address of an external link may be reused at another router.
			addrs = parseAddrs(addrs, info.LocalId)
		}
	}
	return addrs
}

// parseAddrs appends each text that is a usable address and is not yet in addrs.
func parseAddrs(addrs []netip.Addr, texts ...string) []netip.Addr {
	for _, text := range texts {
		if text == "" {
			continue
		}
		if addr, err := netip.ParseAddr(text); err == nil && !addr.IsUnspecified() && !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}
