package borderguard

import (
	"net/netip"
	"slices"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/rib"
	"github.com/needle-bgp/needle/schemas"
)

// maxPlaces bounds the worse places that one inconsistency lists.
const maxPlaces = 32

// compare returns a prefix's inconsistencies as they stand.
func (c *checker) compare(row rib.RowID) (found []*schemas.Inconsistency) {
	prefix := c.table.Prefix(row)
	for _, i := range c.offeringPeers(row) {
		if in := c.compareDirect(row, prefix, c.layout.direct[i]); in != nil {
			found = append(found, in)
		}
	}
	if len(c.layout.indirect) == 0 {
		return found
	}
	var checked []uint32
	var chosen rib.Route
	for _, router := range c.layout.routers {
		c.table.Decode(c.table.Element(row, router), &chosen)
		p := c.layout.indirect[chosen.Egress.AS]
		if chosen.Egress.Kind != rib.External || p == nil || slices.Contains(checked, p.ASN) {
			continue
		}
		checked = append(checked, p.ASN)
		if in := c.compareIndirect(row, prefix, p); in != nil {
			found = append(found, in)
		}
	}
	return found
}

// offeringPeers returns, in order, the positions of the direct peerings that have a
// route for a prefix anywhere. The others are consistent.
func (c *checker) offeringPeers(row rib.RowID) []int {
	c.offering = c.offering[:0]
	for session := range c.table.Offers(row) {
		if at := c.layout.directAt[session]; at > 0 {
			c.offering = append(c.offering, at-1)
		}
	}
	slices.Sort(c.offering)
	return slices.Compact(c.offering)
}

// compareDirect ranks the routes that a peer sends at each place (section 2).
func (c *checker) compareDirect(row rib.RowID, prefix netip.Prefix, p *peering) *schemas.Inconsistency {
	points, routes := c.points[:0], c.routes[:0]
	skipOrigin, skipMED := false, p.MEDs
	var first rib.AttrsID
	alike := true
	for _, at := range p.points {
		if !at.usable(prefix.Addr().Is6()) {
			continue
		}
		offer := c.table.SessionElement(row, at.session)
		if len(points) == 0 {
			first = offer.Attrs
		}
		alike = alike && offer.Attrs == first
		points, routes = append(points, at), append(routes, rib.Route{Element: offer})
		skipOrigin, skipMED = skipOrigin || at.policy.ResetOrigin, skipMED || at.policy.ResetMED
	}
	if c.points, c.routes = points, routes; alike || p.exempts(prefix) {
		return nil
	}
	best := 0
	for i := range routes {
		c.table.Decode(routes[i].Element, &routes[i])
		if _, worse := shortfall(&routes[best], &routes[i], skipOrigin, skipMED); worse {
			best = i
		}
	}
	var places []*schemas.Place
	for i, at := range points {
		if reason, worse := shortfall(&routes[i], &routes[best], skipOrigin, skipMED); worse {
			places = append(places, at.place(&routes[i], reason))
		}
	}
	return c.inconsistency(prefix, p, schemas.Method_METHOD_DIRECT, points[best], &routes[best], places)
}

// compareIndirect works from best routes alone (section 3.1). A router chooses
// the best of all that it hears. So if its choice is worse than what the peer's
// route at another router would have become here, the peer did not send that.
func (c *checker) compareIndirect(row rib.RowID, prefix netip.Prefix, p *peering) *schemas.Inconsistency {
	if p.exempts(prefix) {
		return nil
	}
	is6 := prefix.Addr().Is6()
	points, routes := c.points[:0], c.routes[:0]
	best := -1
	for _, at := range p.points {
		if !at.usable(is6) || at.is6 != is6 {
			continue
		}
		points, routes = append(points, at), append(routes, rib.Route{})
		route := &routes[len(routes)-1]
		c.table.Decode(c.table.SessionElement(row, at.session), route)
		if !isFrom(route, p.ASN) {
			continue
		}
		if best < 0 {
			best = len(routes) - 1
		} else if _, worse := shortfall(&routes[best], route, false, p.MEDs); worse {
			best = len(routes) - 1
		}
	}
	if c.points, c.routes = points, routes; best < 0 {
		return nil
	}
	var places []*schemas.Place
	for i, at := range points {
		chosen := &routes[i]
		expected := imported(routes[best], points[best].policy, at.policy, chosen, p.MEDs)
		switch {
		case expected.Compare(chosen) <= 0:
		case !isFrom(chosen, p.ASN):
			places = append(places, at.place(&rib.Route{}, schemas.Reason_REASON_MISSING_OR_WORSE))
		default:
			// A lower preference alone is the operator's own doing.
			if reason, worse := shortfall(chosen, &expected, false, false); worse {
				places = append(places, at.place(chosen, reason))
			}
		}
	}
	return c.inconsistency(prefix, p, schemas.Method_METHOD_INDIRECT, points[best], &routes[best], places)
}

func isFrom(route *rib.Route, as uint32) bool {
	return route.Egress.Kind == rib.External && route.Egress.AS == as
}

// imported undoes one router's import policy on a route and applies another's
// (section 3.2). What the first overwrote cannot be recovered, and is taken to be
// as bad as it could be, so that it never counts against the peer.
func imported(route rib.Route, from, to Import, chosen *rib.Route, medsAgreed bool) rib.Route {
	switch {
	case to.LocalPref != 0:
		route.LocalPref = to.LocalPref
	case from.LocalPref != 0:
		route.LocalPref = bgp.DefaultLocalPref
	}
	switch {
	case to.ResetOrigin:
		route.Origin = bgp.OriginIGP
	case from.ResetOrigin:
		route.Origin = bgp.OriginIncomplete
	}
	switch {
	case to.ResetMED:
		route.MED = 0
	case from.ResetMED || medsAgreed:
		// A lower MED at any router may have put the route out of the running, so
		// a tie explains even the choice of another AS.
		if route.MED = ^uint32(0); chosen.Exists() && route.Ties(chosen) {
			return *chosen
		}
	}
	return route
}

func (c *checker) inconsistency(prefix netip.Prefix, p *peering, method schemas.Method, best point, route *rib.Route, worse []*schemas.Place) *schemas.Inconsistency {
	if worse == nil {
		return nil
	}
	c.droppedPlaces.Add(len(worse) - maxPlaces)
	return &schemas.Inconsistency{
		Prefix: prefix.String(), PeerAs: p.ASN, Method: method, Reason: gravest(worse),
		Best: best.place(route, 0), Worse: gravestPlaces(worse, maxPlaces),
	}
}

func gravest(places []*schemas.Place) schemas.Reason {
	return slices.MinFunc(places, byGravity).Reason
}

// gravestPlaces returns all the places if there are at most n, and otherwise the n
// with the gravest reasons.
func gravestPlaces(places []*schemas.Place, n int) []*schemas.Place {
	if len(places) <= n {
		return places
	}
	return slices.SortedStableFunc(slices.Values(places), byGravity)[:n]
}

func byGravity(a, b *schemas.Place) int { return int(a.Reason - b.Reason) }
