package sim

import (
	"net/netip"
	"slices"
	"time"
)

const (
	// These count from the start, and fall between the ISP's own incidents.
	leakAfter    = 2*time.Hour + 20*time.Minute
	failureAfter = 3 * time.Hour
	hijackAfter  = 5*time.Hour + 58*time.Minute
	// interceptionLasts until the end, so that something is still going on.
	interceptionLasts = 34 * time.Minute

	// An AS holds news back for up to an advertisement interval.
	minHop, maxHop = 3 * time.Second, 30 * time.Second
)

// beacon comes and goes on a schedule, like those that collectors announce.
var beacon = netip.MustParsePrefix("10.7.255.0/24")

// world is the Internet around the ISP, as a route collector's peers and some
// vantage points see it.
type world struct {
	*clock
	fabric          *Fabric
	start           time.Time
	peers, vantages []node

	baseline []sighting
	log      []sighting
	routes   map[netip.Prefix]*routing
	// towardsPayments is what becomes of packets to the one target of traceroutes.
	towardsPayments forwarding
	traces          []trace
}

// sighting is a peer's word on a prefix. No path withdraws it.
type sighting struct {
	at     time.Time
	peer   node
	prefix netip.Prefix
	path   []node
}

type trace struct {
	at time.Time
	journey
}

func newWorld(c *clock, f *Fabric) *world {
	w := &world{clock: c, fabric: f, start: c.now, routes: map[netip.Prefix]*routing{}}
	for _, as := range append([]uint32{transitA, firstPeerAS}, carriers...) {
		w.peers = append(w.peers, f.node(as))
	}
	for i := range uint32(remoteASes) {
		at := f.node(firstRemoteAS + i)
		if w.vantages = append(w.vantages, at); i < remoteASes/2 {
			w.peers = append(w.peers, at)
		}
	}
	usual := w.converge(w.speaker(localAS))
	for _, h := range holdings() {
		w.routes[h.prefix] = usual
		for _, peer := range w.peers {
			w.baseline = append(w.baseline, sighting{w.now, peer, h.prefix, usual.path(peer)})
		}
	}
	w.towardsPayments = forwarding{cover: usual, attacker: nobody}
	return w
}

func (w *world) speaker(as uint32) speaker { return owner(w.fabric.node(as)) }

func (w *world) converge(speakers ...speaker) *routing {
	return (&routing{topology: w.fabric.topology}).converge(speakers...)
}

// announce replaces those who announce a prefix. The further away a peer is, the
// later it tells the collector.
func (w *world) announce(prefix netip.Prefix, speakers ...speaker) *routing {
	before, after := w.routes[prefix], w.converge(speakers...)
	if before == nil {
		before = w.converge()
	}
	w.routes[prefix] = after
	for _, peer := range w.peers {
		old, path := before.path(peer), after.path(peer)
		if slices.Equal(old, path) {
			continue
		}
		var delay time.Duration
		for range max(1, len(path)-1) {
			delay += w.between(minHop, maxHop)
		}
		w.after(delay, func() { w.log = append(w.log, sighting{w.now, peer, prefix, path}) })
	}
	return after
}

func (w *world) play(end time.Time) []Planted {
	w.repeat(17*time.Minute, w.toggleBeacon)
	w.repeat(Period, func() {
		for _, vantage := range w.vantages {
			path, arrives := w.towardsPayments.walk(vantage)
			w.traces = append(w.traces, trace{w.now, journey{path, arrives}})
		}
	})
	var planted []Planted
	plant := func(start time.Time, kind Kind, incident func() (culprit uint32, prefix netip.Prefix)) {
		w.runUntil(start)
		culprit, prefix := incident()
		planted = append(planted, Planted{Kind: kind, Start: start, End: w.now, Culprit: culprit, Prefixes: []netip.Prefix{prefix}})
	}
	plant(w.start.Add(leakAfter), Leak, w.leak)
	plant(w.start.Add(hijackAfter), Hijack, w.hijack)
	plant(end.Add(-interceptionLasts), Interception, w.intercept)
	w.runUntil(end)
	return planted
}

func (w *world) repeat(every time.Duration, do func()) {
	w.after(every, func() {
		do()
		w.repeat(every, do)
	})
}

func (w *world) toggleBeacon() {
	s := w.speaker(firstRemoteAS + remoteASes - 3)
	if r := w.routes[beacon]; r != nil && r.routed(s.node) {
		w.announce(beacon)
	} else {
		w.announce(beacon, s)
	}
}

// leak has an AS pass a route from one of its providers to the others.
func (w *world) leak() (uint32, netip.Prefix) {
	isp, leaker := w.speaker(localAS), w.speaker(leakerAS)
	leaker.claim = append(leaker.claim, w.fabric.node(transitB), isp.node)
	w.announce(broadband.prefix, isp, leaker)
	w.wait(w.between(12*time.Minute, 14*time.Minute))
	w.announce(broadband.prefix, isp)
	return leakerAS, broadband.prefix
}

// hijack has a stranger claim a prefix, through one provider and then through both.
func (w *world) hijack() (uint32, netip.Prefix) {
	isp, hijacker := w.speaker(localAS), w.speaker(hijackerAS)
	providers := w.fabric.providers[hijacker.node]
	for i := range providers {
		hijacker.only = providers[:i+1]
		w.announce(nameServers.prefix, isp, hijacker)
		w.wait(w.between(3*time.Minute, 4*time.Minute))
	}
	w.wait(15 * time.Minute)
	w.announce(nameServers.prefix, isp)
	return hijackerAS, nameServers.prefix
}

// intercept draws traffic with a more-specific through one provider, and passes it
// on through the other. The forged route carries that way back, whose ASes refuse it.
func (w *world) intercept() (uint32, netip.Prefix) {
	attacker, specific := w.speaker(interceptorAS), netip.PrefixFrom(payments.prefix.Addr(), 24)
	f := &w.towardsPayments
	f.attacker, f.exit = attacker.node, w.fabric.providers[attacker.node][0]
	attacker.claim = append(attacker.claim, f.cover.path(f.exit)...)
	f.specific = w.announce(specific, attacker)
	return interceptorAS, specific
}
