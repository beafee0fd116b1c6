package sim

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"
)

// Weather is everything but attacks. Its figures are chances.
type Weather struct {
	// Lost is for each hop to be silent, and Congestion for a transit AS to be
	// silent on all paths to a target for a round.
	Lost, Congestion float64
	// Balanced is for a vantage point to be behind load balancing, which in each
	// round gives it either of two equally good paths.
	Balanced float64
	// Unstable is the share of targets with a link to a provider that flaps, and
	// Flap for that link to be down in a round.
	Unstable, Flap float64
	// Lawful is for a target's owner to change its announcements in a round.
	Lawful float64
}

// DefaultWeather is a guess, not a measurement.
func DefaultWeather() Weather {
	return Weather{Lost: 0.02, Congestion: 0.02, Balanced: 0.1, Unstable: 0.2, Flap: 0.1, Lawful: 0.002}
}

func (w Weather) String() string {
	return fmt.Sprintf("%g%% of hops are lost; in %g%% of rounds one transit AS is silent; %g%% of vantage points are load-balanced; "+
		"%g%% of targets have a provider link that is down in %g%% of rounds; the owner changes its announcements in %g%% of rounds",
		100*w.Lost, 100*w.Congestion, 100*w.Balanced, 100*w.Unstable, 100*w.Flap, 100*w.Lawful)
}

// plan is what an owner announces: its prefix to all but one provider, and perhaps
// a more-specific to one. Either may be nobody.
type plan struct{ spare, favoured node }

// outlook is what is seen of a plan.
type outlook struct {
	routes, specific [][]node
	journeys         [2][]journey // by how ties are broken
}

// resident is a target that is followed for many rounds.
type resident struct {
	site
	owner    node
	plan     plan
	unstable bool
	seen     *outlook
	outlooks map[plan]*outlook
}

func (n *Internet) outlook(t *resident, p plan) *outlook {
	if o := t.outlooks[p]; o != nil {
		return o
	}
	o, s := &outlook{}, owner(t.owner)
	s.shunned = p.spare
	for i := range o.journeys {
		f := forwarding{cover: (&routing{topology: n.topology, lastWins: i == 1}).converge(s), attacker: nobody}
		if p.favoured != nobody {
			narrow := owner(t.owner)
			narrow.only = []node{p.favoured}
			f.specific = (&routing{topology: n.topology, lastWins: i == 1}).converge(narrow)
		}
		if o.journeys[i] = n.travel(f); i == 0 {
			o.routes, o.specific = n.collect(f.cover), n.collect(f.specific)
		}
	}
	t.outlooks[p] = o
	return o
}

// Endure publishes rounds of traceroutes to multihomed targets that nobody
// attacks. It returns how many lawful changes there were.
func (n *Internet) Endure(w Weather, targets, rounds int, publish Publish) (changes int, err error) {
	rng := n.random(uint64(1 + len(Changes())))
	var residents []*resident
	for _, at := range rng.Perm(len(n.ases)) {
		if providers := n.providers[at]; len(providers) > 1 && len(residents) < min(targets, maxSites) {
			t := &resident{site: newSite(len(residents)), owner: node(at), plan: plan{pick(rng, providers), nobody}, outlooks: map[plan]*outlook{}}
			if t.unstable = float64(len(residents)) < w.Unstable*float64(targets); t.unstable {
				t.plan.spare = nobody
			}
			t.seen, residents = n.outlook(t, t.plan), append(residents, t)
		}
	}
	if len(residents) < targets {
		return 0, errors.New("the graph has too few ASes with two providers")
	}
	balanced := make([]bool, len(n.vantages))
	for i := range balanced {
		balanced[i] = rng.Float64() < w.Balanced
	}
	r := &recorder{Internet: n, publish: publish}
	r.dump(func() {
		for _, t := range residents {
			r.announce(t.prefix, nil, t.seen.routes)
		}
	})
	for round := 0; round < rounds && r.err == nil; round++ {
		r.now = r.now.Add(Period - time.Minute)
		for _, t := range residents {
			if rng.Float64() < w.Lawful {
				t.plan, changes = n.replan(rng, t), changes+1
			}
			p := t.plan
			if t.unstable && rng.Float64() < w.Flap {
				p.spare = n.providers[t.owner][0]
			}
			o := n.outlook(t, p)
			r.announce(t.prefix, t.seen.routes, o.routes)
			r.announce(t.specific, t.seen.specific, o.specific)
			t.seen = o
		}
		r.now = r.now.Add(time.Minute)
		for _, t := range residents {
			r.traceThrough(rng, w, t, balanced)
		}
	}
	return changes, r.err
}

// replan changes the spare provider, or begins or ends a more-specific.
func (n *Internet) replan(rng *rand.Rand, t *resident) plan {
	for p := t.plan; ; {
		switch provider := pick(rng, n.providers[t.owner]); {
		case rng.IntN(3) > 0:
			p.spare = provider
		case p.favoured == nobody:
			p.favoured = provider
		default:
			p.favoured = nobody
		}
		if p != t.plan {
			return p
		}
	}
}

func (r *recorder) traceThrough(rng *rand.Rand, w Weather, t *resident, balanced []bool) {
	congested := nobody
	if path := pick(rng, t.seen.journeys[0]).path; rng.Float64() < w.Congestion && len(path) > 2 {
		congested = pick(rng, path[1:len(path)-1])
	}
	mute := func(n node) bool { return n == congested || rng.Float64() < w.Lost }
	for i := range r.vantages {
		way := 0
		if balanced[i] {
			way = rng.IntN(2)
		}
		r.trace(t.site, i, t.seen.journeys[way][i], mute)
	}
}
