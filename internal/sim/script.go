package sim

import (
	"maps"
	"slices"
	"time"
)

// play causes each incident in turn, far enough apart for none to be taken for
// the sequel of another.
func (n *isp) play(extended bool) []Planted {
	const lull = 20 * time.Minute
	var planted []Planted
	plant := func(incident func() (Planted, []*destination)) {
		start := n.now
		p, destinations := incident()
		p.Start, p.End, p.Weight = start, n.now, n.share(destinations...)
		for _, d := range destinations {
			p.Prefixes = append(p.Prefixes, d.prefix)
		}
		planted = append(planted, p)
	}

	stopChurn := n.startChurn()
	for _, incident := range []func() (Planted, []*destination){
		n.resetSession, n.raiseMetric, n.loseOrigin, n.oscillate, n.flapSlowly, n.bounceSession,
	} {
		n.wait(n.between(lull, lull+2*time.Minute))
		plant(incident)
	}
	n.wait(lull)

	// With no churn around it, whatever is reported of the feed's reset is wrong.
	stopChurn()
	n.wait(3 * time.Minute)
	plant(n.resetFeed)
	n.wait(3 * time.Minute)
	n.startChurn()
	n.wait(lull)
	if extended {
		for _, incident := range []func() (Planted, []*destination){
			n.changeCarrier, n.blink, n.gainPrefixes, n.prependInOnePlace, n.openSession,
		} {
			plant(incident)
			n.wait(n.between(lull, lull+2*time.Minute))
		}
	}
	return planted
}

func at(kind Kind, s *session) Planted {
	return Planted{Kind: kind, Router: s.router.Router, NeighbourAS: s.neighbour.asn}
}

// moved runs a change and returns the destinations whose route it altered at r.
func (n *isp) moved(r *router, change func()) []*destination {
	before := maps.Clone(r.best)
	change()
	return slices.DeleteFunc(slices.Clone(n.destinations), func(d *destination) bool { return r.best[d] == before[d] })
}

func (n *isp) resetSession() (Planted, []*destination) {
	s := n.largePeer.sessions[0]
	moved := n.moved(s.router, func() { n.setDown(s, true) })
	n.wait(n.between(5*time.Minute, 7*time.Minute))
	n.setDown(s, false)
	return at(SessionReset, s), moved
}

// raiseMetric makes fra leave ams for egresses that are just as good.
func (n *isp) raiseMetric() (Planted, []*destination) {
	moved := n.moved(n.fra, func() { n.setMetric(n.fra, n.ams, 30) })
	return Planted{Kind: HotPotato, Router: n.fra.Router}, moved
}

// loseOrigin takes an AS off the Internet. The news reaches each session at its
// own time, so routers try the remaining routes first.
func (n *isp) loseOrigin() (Planted, []*destination) {
	o := n.remote[len(n.remote)-1]
	outage := n.between(8*time.Minute, 10*time.Minute)
	for _, transit := range n.transits {
		for _, s := range transit.sessions {
			old := s.offers[o.destinations[0]]
			n.after(n.between(0, 15*time.Second), func() { n.announce(s, nil, o.destinations...) })
			n.after(outage+n.between(0, 15*time.Second), func() { n.announce(s, old, o.destinations...) })
		}
	}
	n.wait(outage)
	return Planted{Kind: Outage, OriginAS: o.asn}, o.destinations
}

// oscillate sets one MED, which starts the type I churn of RFC 3345. The route
// from mad now beats lon's favourite, so lon turns to its other peer; par finds
// that nearer than mad and stops reflecting mad's route; lon turns back.
func (n *isp) oscillate() (Planted, []*destination) {
	s, destinations := n.medPeer.sessions[0], n.dualHomed.destinations
	old := s.offers[destinations[0]]
	n.announce(s, &offer{path: old.path, med: 1}, destinations...)
	n.wait(n.between(33*time.Minute, 37*time.Minute))
	n.announce(s, old, destinations...)
	return at(MEDOscillation, s), destinations
}

func (n *isp) flapSlowly() (Planted, []*destination) {
	customer := n.customers[1]
	s, d := customer.session, pick(n.rng, customer.destinations)
	states := slices.Repeat([]*offer{nil, s.offers[d]}, 8)
	for i, o := range states {
		if i > 0 {
			n.wait(n.between(3*time.Minute, 5*time.Minute))
		}
		n.announce(s, o, d)
	}
	return at(SlowFlap, s), []*destination{d}
}

func (n *isp) bounceSession() (Planted, []*destination) {
	customer := n.customers[0]
	s := customer.session
	n.setDown(s, true)
	for end := n.now.Add(27 * time.Minute); s.down || n.now.Before(end); {
		n.wait(n.between(20*time.Second, 40*time.Second))
		n.setDown(s, !s.down)
	}
	return at(UnstableSession, s), customer.destinations
}

func (n *isp) resetFeed() (Planted, []*destination) {
	n.monitor.disconnect(n.lon)
	n.wait(n.between(40*time.Second, 80*time.Second))
	n.monitor.reconnect(n.lon)
	return Planted{Kind: FeedReset, Router: n.lon.Router}, nil
}

// startChurn keeps changing the paths of light prefixes beyond the transit
// providers. Now and then a path changes length, which can move its traffic.
func (n *isp) startChurn() (stop func()) {
	const lightShare = 1e-4
	limit := uint64(lightShare * float64(n.destinations[0].bytes) / n.share(n.destinations[0]))
	var light []*destination
	for _, o := range n.remote[:len(n.remote)-1] { // The last must stay lost in its outage.
		for _, d := range o.destinations {
			if d.bytes < limit {
				light = append(light, d)
			}
		}
	}

	stopped := false
	var churn func()
	churn = func() {
		if stopped {
			return
		}
		transit, d := pick(n.rng, n.transits), pick(n.rng, light)
		path := slices.Clone(transit.sessions[0].offers[d].path)
		if n.rng.IntN(20) == 0 {
			path = append(path, path[len(path)-1])
		} else {
			path[1] = pick(n.rng, carriers)
		}
		for _, s := range transit.sessions {
			n.after(n.between(0, 10*time.Second), func() { n.announce(s, &offer{path: path}, d) })
		}
		n.after(n.between(time.Second, 15*time.Second), churn)
	}
	n.after(n.between(time.Second, 15*time.Second), churn)
	return func() { stopped = true }
}
