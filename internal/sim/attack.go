package sim

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"
)

// Change is something done to the routes of one prefix.
type Change string

// The five kinds of interception, and what an owner may do by right.
const (
	MOAS         Change = "moas"
	MOASEvasion  Change = "moas-evasion"
	MoreSpecific Change = "more-specific"
	Valley       Change = "valley"
	Stripping    Change = "prepend-stripping"
	Lawful       Change = "lawful"
)

// Changes lists every [Change].
func Changes() []Change { return []Change{MOAS, MOASEvasion, MoreSpecific, Valley, Stripping, Lawful} }

const (
	trialsPerVictim = 10
	// prepending is how often a victim of stripping is on its own path.
	prepending = 4
	// maxDraws is how long an AS that suits a part is looked for.
	maxDraws = 2000
)

// Trial is one change, with the truth about it.
type Trial struct {
	Target string
	// Attacker is 0 for a lawful change.
	Attacker uint32
	// Polluted is the share of ASes whose traffic has come to cross the attacker.
	Polluted float64
	// Forwarded says that the attacker's own way to the victim still works.
	Forwarded bool

	site site
	// These are by monitor, and then by vantage point.
	routesBefore, routesAfter, specific [][]node
	before, after                       []journey
}

// Trials draws changes of one kind, each to a target of its own. Victims are any
// ASes, and attackers any that hear two routes to them (section 4.3.1 of Li et
// al.). Prepending is stripped by an AS that has the route from a customer.
func (n *Internet) Trials(kind Change, count int) ([]*Trial, error) {
	rng := n.random(uint64(1 + slices.Index(Changes(), kind)))
	base, changed := n.routing(), n.routing()
	var trials []*Trial
	for failed := 0; len(trials) < count; {
		victim := owner(node(rng.IntN(len(n.ases))))
		if kind == Stripping {
			victim.claim = slices.Repeat(victim.claim, prepending)
		}
		if kind == Lawful {
			victim = n.withSpare(rng, victim)
		}
		if failed++; failed > maxDraws {
			return nil, fmt.Errorf("the graph has no ASes that suit a change of kind %s", kind)
		}
		if kind == Lawful && victim.only == nil {
			continue
		}
		base.converge(victim)
		routes, journeys := n.collect(base), n.travel(forwarding{cover: base, attacker: nobody})
		for range min(trialsPerVictim, count-len(trials)) {
			t := &Trial{site: newSite(len(trials)), routesBefore: routes, before: journeys}
			var f forwarding
			if kind == Lawful {
				f = n.lawful(rng, base, changed)
			} else if f = n.attack(rng, kind, base, changed, t); f.cover == nil {
				break
			}
			t.Target, t.routesAfter, t.specific, t.after = t.site.target(), n.collect(f.cover), n.collect(f.specific), n.travel(f)
			trials, failed = append(trials, t), 0
		}
	}
	return trials, nil
}

// withSpare has an AS with several providers keep one of them in reserve.
func (n *Internet) withSpare(rng *rand.Rand, s speaker) speaker {
	if providers := n.providers[s.node]; len(providers) > 1 {
		s.shunned, s.only = pick(rng, providers), slices.Concat(providers, n.peers[s.node], n.customers[s.node])
	}
	return s
}

// lawful has the owner take up its spare provider, swap another for it, or draw
// traffic to one provider with a more-specific.
func (n *Internet) lawful(rng *rand.Rand, base, changed *routing) forwarding {
	s := base.speakers[0]
	used := pick(rng, slices.DeleteFunc(slices.Clone(n.providers[s.node]), func(p node) bool { return p == s.shunned }))
	switch rng.IntN(3) {
	case 0:
		s.shunned = nobody
	case 1:
		s.shunned = used
	default:
		s.only = []node{used}
		return forwarding{cover: base, specific: changed.converge(s), attacker: nobody}
	}
	return forwarding{cover: changed.converge(s), attacker: nobody}
}

// attack returns no routes if it finds no attacker.
func (n *Internet) attack(rng *rand.Rand, kind Change, base, changed *routing, t *Trial) forwarding {
	attacker, exit := n.drawAttacker(rng, kind, base)
	if attacker == nobody {
		return forwarding{}
	}
	victim := base.speakers[0]
	forged := speaker{node: attacker, claim: []node{attacker}, shunned: exit}
	switch kind {
	case MOAS:
	case MOASEvasion:
		forged.claim = append(forged.claim, victim.node)
	default:
		forged.claim = slices.Compact(append(forged.claim, base.path(exit)...))
	}
	f := forwarding{cover: changed, attacker: attacker, exit: exit}
	if kind == MoreSpecific {
		f.cover, f.specific = base, changed.converge(forged)
	} else {
		changed.converge(victim, forged)
	}
	polluted, transit := 0, len(n.customers[attacker]) > 0
	for at, c := range changed.best {
		taken := c.preference != unrouted && changed.speakers[c.speaker].node == attacker
		if taken && node(at) != attacker && (!transit || !base.crosses(node(at), attacker)) {
			polluted++
		}
	}
	t.Attacker, t.Polluted = n.ases[attacker], float64(polluted)/float64(len(n.ases))
	_, t.Forwarded = f.walk(attacker)
	return f
}

func (n *Internet) drawAttacker(rng *rand.Rand, kind Change, base *routing) (attacker, exit node) {
	if kind == Stripping {
		var above []node
		for at, c := range base.best {
			if c.preference == fromCustomer {
				above = append(above, node(at))
			}
		}
		if len(above) == 0 {
			return nobody, nobody
		}
		attacker = pick(rng, above)
		return attacker, base.best[attacker].next
	}
	for range maxDraws {
		attacker = node(rng.IntN(len(n.ases)))
		offers := base.offers(attacker)
		if len(offers) < 2 || attacker == base.speakers[0].node {
			continue
		}
		// A customer's route may go to anyone, so that makes no valley.
		if exit = pick(rng, offers); kind != Valley || !slices.Contains(n.customers[attacker], exit) {
			return attacker, exit
		}
	}
	return nobody, nobody
}

// Play publishes a baseline, a round of traceroutes, every trial's change, and
// another round. It takes 4,096 consecutive trials at most.
func (n *Internet) Play(trials []*Trial, publish Publish) error {
	r := &recorder{Internet: n, publish: publish}
	r.dump(func() {
		for _, t := range trials {
			r.announce(t.site.prefix, nil, t.routesBefore)
		}
	})
	round := func(journeys func(*Trial) []journey) {
		for _, t := range trials {
			for i, j := range journeys(t) {
				r.trace(t.site, i, j, nil)
			}
		}
	}
	r.now = r.now.Add(Period)
	round(func(t *Trial) []journey { return t.before })
	r.now = r.now.Add(Period - time.Minute)
	for _, t := range trials {
		r.announce(t.site.prefix, t.routesBefore, t.routesAfter)
		r.announce(t.site.specific, n.collect(nil), t.specific)
	}
	r.now = r.now.Add(time.Minute)
	round(func(t *Trial) []journey { return t.after })
	return r.err
}
