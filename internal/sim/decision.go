package sim

import (
	"cmp"
	"slices"
)

// offer is what a neighbouring AS announces. It is never modified, so routes
// can be compared with ==.
type offer struct {
	path []uint32
	med  uint32 // 0 is absent.
}

// route is an offer and the session on which it entered the network. The zero
// route is none.
type route struct {
	*offer
	via *session
}

func (rt route) exists() bool { return rt.offer != nil }

// choose is the decision process of RFC 4271 section 9.1.2.2. It reorders and
// overwrites candidates.
func (r *router) choose(candidates []route) route {
	if len(candidates) == 0 {
		return route{}
	}
	candidates = keepLeast(candidates, func(rt route) int { return -int(rt.via.neighbour.localPref) })
	candidates = keepLeast(candidates, func(rt route) int { return len(rt.path) })

	// MEDs compare only within one neighbouring AS. That makes this no total
	// order, which is what lets routes oscillate.
	rivals := slices.Clone(candidates)
	candidates = slices.DeleteFunc(candidates, func(rt route) bool {
		return slices.ContainsFunc(rivals, func(rival route) bool {
			return rival.via.neighbour == rt.via.neighbour && rival.med < rt.med
		})
	})

	// A router is at cost 0 from itself, so this also puts external routes first.
	return slices.MinFunc(candidates, func(a, b route) int {
		return cmp.Or(
			cmp.Compare(r.cost[a.via.router], r.cost[b.via.router]),
			a.via.router.Loopback.Compare(b.via.router.Loopback),
			a.via.address.Compare(b.via.address),
		)
	})
}

func keepLeast(routes []route, key func(route) int) []route {
	least := key(slices.MinFunc(routes, func(a, b route) int { return cmp.Compare(key(a), key(b)) }))
	return slices.DeleteFunc(routes, func(rt route) bool { return key(rt) > least })
}

// exports says whether r passes its best route to another router: on a full
// mesh only its own external routes, and as a reflector by RFC 4456.
func (r *router) exports(best route, to *router) bool {
	if !best.exists() || best.via.router == to {
		return false
	}
	return best.via.router == r || best.via.router.reflector == r || to.reflector == r
}
