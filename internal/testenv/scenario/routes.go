package scenario

import (
	"net/netip"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
)

// Prefixes returns a range of numbered /24s, from 20.0.0.0/24, 20.1.0.0/24 and so
// on. Neighbouring numbers fall in different partitions.
func Prefixes(from, to int) (prefixes []netip.Prefix) {
	for i := from; i < to; i++ {
		prefixes = append(prefixes, netip.PrefixFrom(netip.AddrFrom4([4]byte{20, byte(i), byte(i >> 8), 0}), 24))
	}
	return prefixes
}

// Route is the attributes of a route, which a test may change.
type Route struct{ bgp.Route }

// Path returns a route for a [Collector]. Each vantage point puts its own AS in
// front of the path, and sets itself as the next hop.
func Path(ases ...uint32) Route { return Route{bgp.Route{Path: ases}} }

// Through returns the route as a border router passes it on to the others.
func (r Route) Through(s Site) Route {
	r.NextHop = s.address()
	return r
}

// Routes is some prefixes that share a route.
type Routes struct {
	route    bgp.Route
	prefixes []netip.Prefix
}

// To gives the route to some prefixes.
func (r Route) To(prefixes ...netip.Prefix) Routes { return Routes{r.Route, prefixes} }

// For gives the route to a range of the numbered [Prefixes].
func (r Route) For(from, to int) Routes { return r.To(Prefixes(from, to)...) }
