package rib

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/needle-bgp/needle/schemas"
)

// Network is what the operator has said about their own network.
type Network struct {
	// Border and Collector force one view on every session. With neither, an
	// iBGP session is a border router and any other is a collector's peer.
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

// Router owns one element of every route vector.
type Router struct {
	ID   RouterID
	Info *schemas.Router

	session *Session
	owner   owner
}

// owner is one of the operator's routers, which may have several addresses and
// feed several sessions.
type owner struct {
	addr netip.Addr
	name string
}

// Router returns a router by its ID.
func (t *Table) Router(id RouterID) *Router { return t.routers[id] }

// Neighbour describes an egress. It returns nil if there is none.
func (t *Table) Neighbour(e Egress) *schemas.Neighbour {
	if e.Kind == None {
		return nil
	}
	if e.Kind == Internal {
		e.AS = 0
	}
	n := t.neighbours[e]
	if n == nil {
		n = &schemas.Neighbour{Asn: e.AS, Internal: e.Kind == Internal, Name: t.owners[e.Addr].name}
		if e.Addr.IsValid() {
			n.Address = e.Addr.String()
		}
		t.neighbours[e] = n
	}
	return n
}

// relabel takes a session's new description, and works out again which routers
// are the operator's and which addresses are theirs.
func (t *Table) relabel(s *Session, info *schemas.Session) {
	was := s.Info
	s.Info = info
	border, owners := t.survey()
	s.Info = was

	var affected []*Router
	moved := !maps.Equal(owners, t.owners)
	for _, r := range t.routers {
		if r.Info != nil && (r.Info.Border != border[r.ID] || r.Info.Border && moved || r == s.Router && info.PeerAs != was.PeerAs) {
			affected = append(affected, r)
		}
	}
	for _, o := range t.observers {
		if o.Relabel != nil && affected != nil {
			defer o.Relabel(affected)()
		}
	}
	s.Info = info
	t.label(border, owners)
}

func (t *Table) label(border []bool, owners map[netip.Addr]owner) {
	if !maps.Equal(owners, t.owners) {
		clear(t.neighbours)
	}
	t.owners = owners
	for _, r := range t.routers {
		info := r.session.Info
		addr, _ := netip.ParseAddr(info.Peer)
		r.owner = owners[addr]
		if r.Info == nil || r.Info.Border != border[r.ID] || r.Info.Asn != info.PeerAs || r.Info.Name != r.owner.name {
			r.Info = &schemas.Router{Source: info.Source, Address: info.Peer, Asn: info.PeerAs, Border: border[r.ID], Name: r.owner.name}
		}
	}
}

// survey says which routers are border routers, and who owns which address.
func (t *Table) survey() (border []bool, owners map[netip.Addr]owner) {
	owners = map[netip.Addr]owner{}
	for _, r := range t.network.Routers {
		for _, addr := range r.Addrs {
			owners[addr] = owner{addr: r.Addrs[0], name: r.Name}
		}
	}
	// A table dump omits the local AS, so one session speaks for its source.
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
		info := r.session.Info
		addrs := addresses(info.Peer, info.PeerId)
		i := slices.IndexFunc(addrs, func(a netip.Addr) bool { return owners[a].addr.IsValid() })
		ours := local[sourceAS{info.Source, info.PeerAs}] || info.PeerAs == t.network.AS && info.PeerAs != 0 || i >= 0
		border[r.ID] = t.network.Border || ours && !t.network.Collector
		if !border[r.ID] || len(addrs) == 0 {
			continue
		}
		self := owner{addr: addrs[0]}
		if i >= 0 {
			self = owners[addrs[i]]
		}
		for _, addr := range addrs {
			owners[addr] = self
		}
	}
	return border, owners
}

func addresses(texts ...string) []netip.Addr {
	var addrs []netip.Addr
	for _, text := range texts {
		if addr, err := netip.ParseAddr(text); err == nil && !addr.IsUnspecified() {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}
