package sim

import (
	"net/netip"
	"slices"
	"time"
)

const (
	// A router gathers changes for a few seconds, then sends them in batches.
	minHold, maxHold = 1 * time.Second, 4 * time.Second
	minGap, maxGap   = 200 * time.Millisecond, 900 * time.Millisecond
	batchSize        = 150
)

// network is one AS: its routers, and the neighbours at its edge.
type network struct {
	*clock
	routers      []*router
	destinations []*destination
	monitor      *monitor // Nil until the network has converged.
}

type destination struct {
	prefix netip.Prefix
	bytes  uint64
}

// neighbour is an adjacent AS.
type neighbour struct {
	asn       uint32
	localPref uint32
	sessions  []*session
}

// session is an eBGP session, which carries both families.
type session struct {
	router            *router
	neighbour         *neighbour
	address, address6 netip.Addr // The neighbour's.
	down              bool
	offers            map[*destination]*offer // Kept while down.
}

type router struct {
	Router
	sessions  []*session
	peers     []*router       // Over iBGP.
	reflector *router         // Nil for a member of the full mesh.
	links     map[*router]int // IGP metrics, outbound.
	cost      map[*router]int // Of the shortest paths.

	learned map[learnedKey]route
	best    map[*destination]route
	unsent  []*destination // Whose best route has changed, oldest first.
	queued  map[*destination]bool
}

type learnedKey struct {
	from *router
	*destination
}

// addRouter joins a router to the full mesh, or makes it a reflector's client.
func (n *network) addRouter(name string, reflector *router) *router {
	r := &router{
		Router:    Router{Name: name, Loopback: netip.AddrFrom4([4]byte{192, 0, 2, byte(len(n.routers) + 1)})},
		reflector: reflector,
		links:     map[*router]int{},
		learned:   map[learnedKey]route{},
		best:      map[*destination]route{},
		queued:    map[*destination]bool{},
	}
	for _, other := range n.routers {
		if other == reflector || reflector == nil && other.reflector == nil {
			r.peers, other.peers = append(r.peers, other), append(other.peers, r)
		}
	}
	n.routers = append(n.routers, r)
	return r
}

func (n *network) addNeighbour(asn, localPref uint32, at ...*router) *neighbour {
	nb := &neighbour{asn: asn, localPref: localPref}
	for _, r := range at {
		nb.connect(r)
	}
	return nb
}

// connect adds a session that offers nothing yet.
func (nb *neighbour) connect(r *router) *session {
	host := 16*r.Loopback.As4()[3] + byte(2*len(r.sessions)+1)
	s := &session{
		router:    r,
		neighbour: nb,
		address:   netip.AddrFrom4([4]byte{198, 51, 100, host}),
		address6:  netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, 0xff, 0xff, 15: host}),
		offers:    map[*destination]*offer{},
	}
	r.sessions, nb.sessions = append(r.sessions, s), append(nb.sessions, s)
	return s
}

// setMetric changes one direction of an IGP link.
func (n *network) setMetric(from, to *router, metric int) {
	from.links[to] = metric
	for _, r := range n.routers {
		r.cost = map[*router]int{r: 0}
		for range n.routers { // Bellman-Ford.
			for _, near := range n.routers {
				base, reached := r.cost[near]
				for far, metric := range near.links {
					if old, known := r.cost[far]; reached && (!known || base+metric < old) {
						r.cost[far] = base + metric
					}
				}
			}
		}
		n.decide(r, n.destinations...)
	}
}

func (n *network) setDown(s *session, down bool) {
	s.down = down
	n.decide(s.router, n.destinations...)
}

// announce replaces what a session offers for some destinations. Nil withdraws.
func (n *network) announce(s *session, o *offer, destinations ...*destination) {
	for _, d := range destinations {
		s.offers[d] = o
	}
	n.decide(s.router, destinations...)
}

// decide chooses the best routes again, and queues those that changed.
func (n *network) decide(r *router, destinations ...*destination) {
	var candidates []route
	for _, d := range destinations {
		candidates = candidates[:0]
		for _, s := range r.sessions {
			if o := s.offers[d]; o != nil && !s.down {
				candidates = append(candidates, route{o, s})
			}
		}
		for _, peer := range r.peers {
			if rt := r.learned[learnedKey{peer, d}]; rt.exists() {
				candidates = append(candidates, rt)
			}
		}
		best := r.choose(candidates)
		if best == r.best[d] {
			continue
		}
		r.best[d] = best
		if len(r.unsent) == 0 {
			n.after(n.between(minHold, maxHold), func() { n.send(r) })
		}
		if !r.queued[d] {
			r.queued[d], r.unsent = true, append(r.unsent, d)
		}
	}
}

// send tells the other routers and the monitor of one batch of changes.
func (n *network) send(r *router) {
	batch := slices.Clone(r.unsent[:min(batchSize, len(r.unsent))])
	if r.unsent = r.unsent[len(batch):]; len(r.unsent) > 0 {
		n.after(n.between(minGap, maxGap), func() { n.send(r) })
	}
	for _, d := range batch {
		delete(r.queued, d)
	}
	for _, peer := range r.peers {
		for _, d := range batch {
			if r.exports(r.best[d], peer) {
				peer.learned[learnedKey{r, d}] = r.best[d]
			} else {
				delete(peer.learned, learnedKey{r, d})
			}
		}
		n.decide(peer, batch...)
	}
	if n.monitor != nil {
		n.monitor.hear(r, batch)
	}
}
