package sim

import (
	"maps"
	"net/netip"
	"slices"
	"time"
)

var monitorAddress = netip.AddrFrom4([4]byte{192, 0, 2, 100})

// monitor is a reflector client of every router, so it hears each one's best
// routes.
type monitor struct {
	net         *network
	nextHopSelf bool
	baseline    map[*router]map[*destination]route
	heard       map[*router]map[*destination]route // A router is absent while its feed is down.
	log         []message
}

type messageKind int

const (
	routes messageKind = iota
	feedDown
	feedUp
	endOfRIB
)

// message is one thing that the monitor heard from a router.
type message struct {
	at       time.Time
	from     *router
	kind     messageKind
	route    route          // None withdraws the prefixes.
	prefixes []netip.Prefix // Of one family.
}

func newMonitor(n *network, nextHopSelf bool) *monitor {
	m := &monitor{
		net:         n,
		nextHopSelf: nextHopSelf,
		baseline:    map[*router]map[*destination]route{},
		heard:       map[*router]map[*destination]route{},
	}
	for _, r := range n.routers {
		m.baseline[r], m.heard[r] = maps.Clone(r.best), maps.Clone(r.best)
	}
	return m
}

// hear logs the router's news of some destinations. Prefixes that share a route
// share a message.
func (m *monitor) hear(r *router, destinations []*destination) {
	heard, up := m.heard[r]
	if !up {
		return
	}
	var batch []message
	for _, d := range destinations {
		best := r.best[d]
		if heard[d] == best {
			continue
		}
		heard[d] = best
		i := slices.IndexFunc(batch, func(msg message) bool {
			return msg.route == best && msg.prefixes[0].Addr().Is4() == d.prefix.Addr().Is4()
		})
		if i < 0 {
			i, batch = len(batch), append(batch, message{at: m.net.now, from: r, route: best})
		}
		batch[i].prefixes = append(batch[i].prefixes, d.prefix)
	}
	m.log = append(m.log, batch...)
}

func (m *monitor) note(r *router, kind messageKind) {
	m.log = append(m.log, message{at: m.net.now, from: r, kind: kind})
}

func (m *monitor) disconnect(r *router) {
	delete(m.heard, r)
	m.note(r, feedDown)
}

// reconnect returns once the router has sent its whole table.
func (m *monitor) reconnect(r *router) {
	m.heard[r] = map[*destination]route{}
	m.note(r, feedUp)
	for batch := range slices.Chunk(m.net.destinations, batchSize) {
		m.net.wait(m.net.between(minGap, maxGap))
		m.hear(r, batch)
	}
	m.note(r, endOfRIB)
}

// nextHop is the next hop that r gives the monitor. An IPv6 route names a
// loopback in its IPv4-mapped form, as in RFC 4798.
func (m *monitor) nextHop(r *router, rt route, ipv6 bool) netip.Addr {
	switch external := rt.via.router == r && !m.nextHopSelf; {
	case external && ipv6:
		return rt.via.address6
	case external:
		return rt.via.address
	case ipv6:
		return netip.AddrFrom16(rt.via.router.Loopback.As16())
	default:
		return rt.via.router.Loopback
	}
}
