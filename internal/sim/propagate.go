package sim

import (
	"slices"

	"github.com/needle-bgp/needle/internal/refdata/asrel"
)

// node is an AS's place in a topology, in the order of AS numbers.
type node int32

const nobody node = -1

// topology is a graph of AS relationships, laid out for speed.
type topology struct {
	ases                        []uint32
	customers, peers, providers [][]node
}

func newTopology(g *asrel.Graph) *topology {
	t := &topology{ases: g.ASes()}
	index := make(map[uint32]node, len(t.ases))
	for i, as := range t.ases {
		index[as] = node(i)
	}
	lists := func(neighbours func(uint32) []uint32) [][]node {
		var all []node
		ends := make([]int, len(t.ases)+1)
		for i, as := range t.ases {
			for _, other := range neighbours(as) {
				all = append(all, index[other])
			}
			ends[i+1] = len(all)
		}
		lists := make([][]node, len(t.ases))
		for i := range lists {
			lists[i] = slices.Clip(all[ends[i]:ends[i+1]])
		}
		return lists
	}
	t.customers, t.peers, t.providers = lists(g.Customers), lists(g.Peers), lists(g.Providers)
	return t
}

// preference is whom a route came from. More is better.
type preference uint8

const (
	unrouted preference = iota
	fromProvider
	fromPeer
	fromCustomer
	originated
)

// speaker is an AS that announces a prefix, whatever routes it has itself.
type speaker struct {
	node node
	// claim is the path that it sends, itself first. Those on it refuse the route.
	claim []node
	// shunned is a neighbour that is sent nothing, or nobody. If only is set,
	// the route goes to those neighbours alone.
	shunned node
	only    []node
}

func owner(n node) speaker { return speaker{node: n, claim: []node{n}, shunned: nobody} }

// choice is an AS's best route.
type choice struct {
	next       node
	length     uint16
	preference preference
	speaker    uint8 // index
}

// routing is every AS's best route to one prefix.
type routing struct {
	*topology
	speakers []speaker
	best     []choice
	// lastWins breaks ties by the highest AS number, not the lowest.
	lastWins bool

	byLength [][]node
}

// converge finds the stable routes under the usual policies: prefer customers to
// peers to providers, then the shorter path; and carry nothing between two
// neighbours that do not pay. Routes thus climb, cross one peering and descend,
// and each phase settles them in order of length.
func (r *routing) converge(speakers ...speaker) *routing {
	r.speakers = speakers
	r.best = append(r.best[:0], make([]choice, len(r.ases))...)
	for i := range r.byLength {
		r.byLength[i] = r.byLength[i][:0]
	}
	for i, s := range speakers {
		r.settle(s.node, choice{next: nobody, length: uint16(len(s.claim) - 1), preference: originated, speaker: uint8(i)})
	}
	r.spread(r.providers, fromCustomer, fromCustomer)
	r.spread(r.peers, fromCustomer, fromPeer)
	r.spread(r.customers, fromProvider, fromProvider)
	return r
}

func (r *routing) settle(n node, c choice) {
	for int(c.length) >= len(r.byLength) {
		r.byLength = append(r.byLength, nil)
	}
	r.best[n], r.byLength[c.length] = c, append(r.byLength[c.length], n)
}

// spread offers each route of at least some preference to one kind of neighbour.
// Since shorter routes go first, the first offer that an AS takes is its shortest.
func (r *routing) spread(neighbours [][]node, least, as preference) {
	for length := 0; length < len(r.byLength); length++ {
		for _, from := range r.byLength[length] {
			own := r.best[from]
			if own.preference < least {
				continue
			}
			s, offer := &r.speakers[own.speaker], choice{from, own.length + 1, as, own.speaker}
			for _, to := range neighbours[from] {
				held := &r.best[to]
				tie := held.preference == as && held.length == offer.length && from < held.next != r.lastWins
				switch {
				case held.preference != unrouted && !tie, slices.Contains(s.claim, to):
				case from == s.node && (to == s.shunned || s.only != nil && !slices.Contains(s.only, to)):
				case tie:
					*held = offer
				default:
					r.settle(to, offer)
				}
			}
		}
	}
}

func (r *routing) routed(n node) bool { return r.best[n].preference != unrouted }

// path returns the AS path that an AS would send, or nil.
func (r *routing) path(n node) (path []node) {
	if !r.routed(n) {
		return nil
	}
	for ; r.best[n].next != nobody; n = r.best[n].next {
		path = append(path, n)
	}
	return append(path, r.speakers[r.best[n].speaker].claim...)
}

func (r *routing) crosses(from, through node) bool {
	for n := from; n != nobody && r.routed(n); n = r.best[n].next {
		if n == through {
			return true
		}
	}
	return false
}

// offers lists the neighbours from which an AS hears a route that it could use.
func (r *routing) offers(n node) []node {
	return slices.DeleteFunc(slices.Concat(r.customers[n], r.peers[n], r.providers[n]), func(from node) bool {
		exports := r.best[from].preference >= fromCustomer || r.routed(from) && slices.Contains(r.providers[n], from)
		return !exports || r.crosses(from, n)
	})
}

// forwarding is what becomes of packets to one address.
type forwarding struct {
	// specific, if set, holds the routes to a more-specific of cover's prefix.
	cover, specific *routing
	// Whatever reaches the attacker, which may be nobody, is sent on to exit.
	attacker, exit node
}

// walk returns the ASes that a packet crosses, and whether it arrives. One that
// would come back to the attacker is dropped there.
func (f forwarding) walk(from node) (path []node, arrives bool) {
	for n := from; ; {
		if slices.Contains(path, n) {
			return path[:slices.Index(path, f.attacker)+1], false
		}
		path = append(path, n)
		r := f.cover
		if f.specific != nil && f.specific.routed(n) {
			r = f.specific
		}
		switch {
		case n == f.attacker:
			n = f.exit
		case !r.routed(n):
			return path, false
		case r.best[n].next == nobody:
			return path, true
		default:
			n = r.best[n].next
		}
	}
}
