package rib

import (
	"bytes"
	"cmp"
	"net/netip"

	"github.com/needle-bgp/needle/internal/bgp"
)

// Element is one router's entry in a prefix's route vector. The zero Element
// is unknown; a known one with no attributes has no route.
type Element struct {
	Attrs AttrsID
	// Session is where the route came from.
	Session SessionID
	Known   bool
}

// Route is an [Element], decoded. Its Path is valid for as long as the
// element's attributes are referenced.
type Route struct {
	Element
	bgp.Decision
	Egress Egress
}

// Exists reports whether there is a route.
func (r *Route) Exists() bool { return r.Attrs != 0 }

// SamePath reports whether two routes have the same AS path and next hop.
func (r *Route) SamePath(o *Route) bool { return r.NextHop == o.NextHop && bytes.Equal(r.Path, o.Path) }

// Ties reports whether two routes are equal in the decision process up to MED.
func (r *Route) Ties(o *Route) bool { return compareBeforeMED(r, o) == 0 }

// Compare ranks r against o by the decision process up to the IGP cost, and is
// positive if r is better. Having no route is worst.
func (r *Route) Compare(o *Route) int {
	if !r.Exists() || !o.Exists() {
		return rank(r.Exists()) - rank(o.Exists())
	}
	if c := compareBeforeMED(r, o); c != 0 {
		return c
	}
	if r.Egress.AS == o.Egress.AS && r.MED != o.MED {
		return cmp.Compare(o.MED, r.MED)
	}
	return rank(r.Egress.Kind == External) - rank(o.Egress.Kind == External)
}

func compareBeforeMED(r, o *Route) int {
	return cmp.Or(
		cmp.Compare(r.LocalPref, o.LocalPref),
		cmp.Compare(o.Path.Len(), r.Path.Len()),
		cmp.Compare(o.Origin, r.Origin),
	)
}

func rank(good bool) int {
	if good {
		return 1
	}
	return 0
}

// Egress is where a router sends a prefix's traffic.
type Egress struct {
	// Addr is the neighbour's address in the border view, unless next-hop-self
	// hides it. For an internal route it is the address of the other router.
	Addr netip.Addr
	// AS is the neighbouring AS on the route's path.
	AS   uint32
	Kind EgressKind
}

// EgressKind says whether traffic leaves the network at this router.
type EgressKind uint8

// The kinds of egress.
const (
	None EgressKind = iota
	External
	Internal
)

// ID strips e to what identifies it: the address if it has one, else the AS.
func (e Egress) ID() Egress {
	if e.Addr.IsValid() {
		e.AS = 0
	}
	return e
}

// Decode fills r from an element.
func (t *Table) Decode(e Element, r *Route) {
	if e.Attrs == 0 {
		*r = Route{Element: e}
		return
	}
	r.Element = e
	t.attrs.get(e.Attrs).Decide(&r.Decision)
	r.Egress = t.egress(t.sessions[e.Session], r)
}

func (t *Table) egress(s *Session, r *Route) Egress {
	e := Egress{Kind: External, AS: s.Info.PeerAs}
	for as := range r.Path.All() {
		if as != s.Info.PeerAs {
			e.AS = as
			break
		}
	}
	if !s.Router.Info.Border {
		return e
	}
	hop := r.NextHop.Unmap()
	switch owner := t.owners[hop]; {
	case !hop.IsValid() || hop.IsUnspecified() || owner == s.Router.owner:
		// With next-hop-self, only the AS tells neighbours apart.
	case owner.addr.IsValid():
		e.Kind, e.Addr = Internal, owner.addr
	default:
		e.Addr = hop
	}
	return e
}
