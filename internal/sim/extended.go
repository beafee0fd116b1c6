package sim

import (
	"maps"
	"slices"
	"time"
)

// changeCarrier has an origin move to another carrier, which alters its paths
// but no router's choice.
func (n *isp) changeCarrier() (Planted, []*destination) {
	o := n.remote[len(n.remote)-1] // The only one that churn leaves alone.
	for _, transit := range n.transits {
		path := slices.Clone(transit.sessions[0].offers[o.destinations[0]].path)
		path[1] = carriers[(slices.Index(carriers, path[1])+1)%len(carriers)]
		for _, s := range transit.sessions {
			n.after(n.between(0, 10*time.Second), func() { n.announce(s, &offer{path: path}, o.destinations...) })
		}
	}
	return Planted{Kind: PathChange, OriginAS: o.asn}, o.destinations
}

// blink withdraws an origin from one session for less than an event's timeout.
func (n *isp) blink() (Planted, []*destination) {
	s, o := n.contentPeer.sessions[0], n.remote[4]
	old := s.offers[o.destinations[0]]
	n.announce(s, nil, o.destinations...)
	n.wait(n.between(20*time.Second, 30*time.Second))
	n.announce(s, old, o.destinations...)
	return at(Transient, s), o.destinations
}

// gainPrefixes has a customer bring a busy new block into service.
func (n *isp) gainPrefixes() (Planted, []*destination) {
	const count, bytesEach = 60, 1.5e10
	s := n.customers[2].session
	o := n.addOrigin(s.neighbour.asn, count, 0)
	for _, d := range o.destinations {
		d.bytes = bytesEach
	}
	n.reach(o, s.neighbour)
	return at(Appearance, s), o.destinations
}

// prependInOnePlace has a peer make the ISP carry some of its traffic further.
func (n *isp) prependInOnePlace() (Planted, []*destination) {
	s, o := n.contentPeer.sessions[1], n.remote[3]
	old := s.offers[o.destinations[0]]
	n.announce(s, &offer{path: slices.Concat(old.path[:1], old.path[:1], old.path)}, o.destinations...)
	n.wait(n.between(25*time.Minute, 28*time.Minute))
	n.announce(s, old, o.destinations...)
	return at(InconsistentPeer, s), o.destinations
}

// openSession meets the large peer in a third place.
func (n *isp) openSession() (Planted, []*destination) {
	s := n.largePeer.connect(n.par)
	maps.Copy(s.offers, n.largePeer.sessions[0].offers)
	return at(NewSession, s), n.moved(s.router, func() { n.setDown(s, false) })
}
