package sim

import (
	"net/netip"
	"slices"
)

// Every AS number is from the two ranges for documentation (RFC 5398).
const (
	localAS       = 64500
	dualHomedAS   = 64510
	firstRemoteAS = 65536
	remoteASes    = 16

	transitPref, peerPref, customerPref = 80, 100, 120
)

// carriers are the ASes between a transit provider and a remote origin.
var carriers = []uint32{64496, 64497, 64498, 64499}

// isp is the network that scenarios play on, with the parts that they act on.
//
//	lon --12-- ams
//	 |11        |10
//	par --14-- fra
//	 |40
//	mad
//
// Four routers form a full mesh. The fifth is a reflector's client, because a
// full mesh hides too little for MEDs to oscillate.
type isp struct {
	*network
	ams, fra, lon, par, mad *router

	transits           []*neighbour
	largePeer          *neighbour
	contentPeer        *neighbour
	medPeer, otherPeer *neighbour // Both reach dualHomed.
	customers          []origin
	dualHomed          origin
	remote             []origin // The last is reached by transit alone.
	origins            byte     // How many address blocks are taken.
}

// origin is an AS and its prefixes.
type origin struct {
	asn          uint32
	destinations []*destination
	session      *session // A customer's only one.
}

func newISP(c *clock) *isp {
	n := &isp{network: &network{clock: c}}
	n.ams, n.fra = n.addRouter("ams", nil), n.addRouter("fra", nil)
	n.lon, n.par = n.addRouter("lon", nil), n.addRouter("par", nil)
	n.mad = n.addRouter("mad", n.par)
	link := func(a, b *router, metric int) {
		n.setMetric(a, b, metric)
		n.setMetric(b, a, metric)
	}
	link(n.ams, n.fra, 10)
	link(n.ams, n.lon, 12)
	link(n.lon, n.par, 11)
	link(n.fra, n.par, 14)
	link(n.par, n.mad, 40)

	n.transits = []*neighbour{n.addNeighbour(64501, transitPref, n.ams, n.lon), n.addNeighbour(64502, transitPref, n.fra, n.par)}
	n.largePeer = n.addNeighbour(64503, peerPref, n.ams, n.fra)
	n.contentPeer = n.addNeighbour(64504, peerPref, n.ams, n.par)
	n.medPeer = n.addNeighbour(64505, peerPref, n.lon, n.mad)
	n.otherPeer = n.addNeighbour(64506, peerPref, n.lon)

	for i := range uint32(remoteASes) {
		ipv6 := 12
		if i < 3 {
			ipv6 = 0 // The large peer has no IPv6.
		}
		o := n.addOrigin(firstRemoteAS+i, 230+n.rng.IntN(160), ipv6)
		n.remote = append(n.remote, o)
		for _, transit := range n.transits {
			prepends := slices.Repeat([]uint32{o.asn}, n.rng.IntN(2))
			n.reach(o, transit, append([]uint32{pick(n.rng, carriers)}, prepends...)...)
		}
		switch i / 3 {
		case 0:
			n.reach(o, n.largePeer)
		case 1:
			n.reach(o, n.contentPeer)
		}
	}

	n.dualHomed = n.addOrigin(dualHomedAS, 3, 0)
	n.reach(n.dualHomed, n.medPeer)
	n.announce(n.otherPeer.sessions[0], &offer{path: []uint32{n.otherPeer.asn, dualHomedAS}, med: 10}, n.dualHomed.destinations...)
	for i, peer := range []*neighbour{n.medPeer, n.otherPeer} {
		n.reach(n.addOrigin(peer.asn, 30+10*i, 0), peer)
	}
	for i, r := range []*router{n.ams, n.fra, n.par} {
		customer := n.addNeighbour(64507+uint32(i), customerPref, r)
		o := n.addOrigin(customer.asn, 24-8*i, 0)
		o.session = customer.sessions[0]
		n.reach(o, customer)
		n.customers = append(n.customers, o)
	}
	n.assignTraffic()
	return n
}

// addOrigin gives an AS prefixes that do not overlap, out of a /13 of
// 10.0.0.0/8 and a /40 of 2001:db8::/32.
func (n *isp) addOrigin(asn uint32, ipv4, ipv6 int) origin {
	o := origin{asn: asn}
	n.origins++
	for i := range ipv4 {
		addr := netip.AddrFrom4([4]byte{10, n.origins<<3 | byte(i>>6), byte(i << 2), 0})
		bits := pick(n.rng, []int{22, 23, 24, 24, 24})
		o.destinations = append(o.destinations, &destination{prefix: netip.PrefixFrom(addr, bits)})
	}
	for i := range ipv6 {
		addr := netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, n.origins, byte(i)})
		o.destinations = append(o.destinations, &destination{prefix: netip.PrefixFrom(addr, 48)})
	}
	n.destinations = append(n.destinations, o.destinations...)
	return o
}

// reach has a neighbour announce an origin's prefixes on all its sessions.
func (n *isp) reach(o origin, nb *neighbour, through ...uint32) {
	path := []uint32{nb.asn}
	if nb.asn != o.asn {
		path = slices.Concat(path, through, []uint32{o.asn})
	}
	for _, s := range nb.sessions {
		n.announce(s, &offer{path: path}, o.destinations...)
	}
}

// assignTraffic follows Zipf's law. The top ranks are dealt to the remote
// origins in turn, so each has a few percent whatever the seed.
func (n *isp) assignTraffic() {
	const heaviest = 4e12
	rank := uint64(0)
	assign := func(d *destination) {
		if d.bytes == 0 {
			rank++
			d.bytes = heaviest / rank
		}
	}
	for range 100 {
		for _, i := range n.rng.Perm(len(n.remote)) {
			assign(pick(n.rng, n.remote[i].destinations))
		}
	}
	for _, i := range n.rng.Perm(len(n.destinations)) {
		assign(n.destinations[i])
	}
}

// share returns the part of all traffic that goes to some destinations.
func (n *isp) share(destinations ...*destination) float64 {
	sum := func(destinations []*destination) (bytes float64) {
		for _, d := range destinations {
			bytes += float64(d.bytes)
		}
		return bytes
	}
	return sum(destinations) / sum(n.destinations)
}
