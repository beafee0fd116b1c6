package eval_test

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// snapshot is the last path that each monitor gave for a sample of the origins.
type snapshot struct {
	sessions map[string]*schemas.Session
	paths    map[netip.Prefix]map[string][]uint32
	byOrigin map[uint32][]netip.Prefix
	// allOrigins has every origin that each prefix has had, sampled or not.
	allOrigins map[netip.Prefix][]uint32
}

func newSnapshot() *snapshot {
	return &snapshot{
		sessions: map[string]*schemas.Session{}, paths: map[netip.Prefix]map[string][]uint32{},
		byOrigin: map[uint32][]netip.Prefix{}, allOrigins: map[netip.Prefix][]uint32{},
	}
}

func (s *snapshot) add(u *schemas.Update) {
	peer := u.Session.Peer
	s.sessions[peer] = u.Session
	for prefix := range (bgp.NLRI{Family: bgp.Family(u.Family), Data: u.Withdrawn}).All() {
		delete(s.paths[prefix], peer)
	}
	path := bgp.Attrs(u.Attributes).Path()
	origin := path.Origin()
	for prefix := range (bgp.NLRI{Family: bgp.Family(u.Family), Data: u.Announced}).All() {
		if origin != 0 && !slices.Contains(s.allOrigins[prefix], origin) {
			s.allOrigins[prefix] = append(s.allOrigins[prefix], origin)
		}
		if origin%3 != 1 {
			delete(s.paths[prefix], peer)
			continue
		}
		if s.paths[prefix] == nil {
			s.paths[prefix], s.byOrigin[origin] = map[string][]uint32{}, append(s.byOrigin[origin], prefix)
		}
		s.paths[prefix][peer] = slices.Compact(slices.Collect(path.Sequence()))
	}
}

const (
	wrongOrigin  = "wrong origin"
	forgedOrigin = "forged origin"
	moreSpecific = "more-specific"
	routeLeak    = "leak"
	withBuddies  = "hijack with its buddies"
)

var attackKinds = []string{wrongOrigin, forgedOrigin, moreSpecific, routeLeak, withBuddies}

const attackLasts = 10 * time.Minute

// attack is one planted misdeed. Every origin takes part in at most one.
type attack struct {
	kind             string
	attacker, victim uint32
	// owned is the victim's prefix, and prefix is what the attacker announces.
	owned, prefix netip.Prefix
	start         stream.Time
	watched       bool
	// polluted is the bad path at each monitor that takes it.
	polluted map[string][]uint32
}

type timedUpdate struct {
	at stream.Time
	*schemas.Update
}

// planner draws attacks between real ASes, along paths that really lead to them.
type planner struct {
	*snapshot
	rng     *rand.Rand
	origins []uint32
	used    map[uint32]bool
}

func newPlanner(s *snapshot, seed uint64) *planner {
	return &planner{s, rand.New(rand.NewPCG(seed, 0)), slices.Sorted(maps.Keys(s.byOrigin)), map[uint32]bool{}}
}

// pick returns an origin and a prefix of its own that enough monitors have.
func (p *planner) pick(monitors int) (uint32, netip.Prefix) {
	for {
		as := p.origins[p.rng.IntN(len(p.origins))]
		prefix := p.byOrigin[as][p.rng.IntN(len(p.byOrigin[as]))]
		own := !slices.ContainsFunc(slices.Collect(maps.Values(p.paths[prefix])), func(path []uint32) bool { return path[len(path)-1] != as })
		if own && !p.used[as] && len(p.paths[prefix]) >= monitors && prefix.Bits() >= 16 && prefix.Addr().Is4() {
			return as, prefix
		}
	}
}

// draw returns an attack that at least three monitors see.
func (p *planner) draw(kind string) *attack {
	for {
		a := &attack{kind: kind, polluted: map[string][]uint32{}}
		var home netip.Prefix
		a.victim, a.owned = p.pick(3)
		a.attacker, home = p.pick(20)
		if a.prefix = a.owned; kind == moreSpecific {
			a.prefix = netip.PrefixFrom(a.owned.Addr(), a.owned.Bits()+1)
		}
		if a.attacker == a.victim || a.prefix.Bits() > 24 || kind == moreSpecific && p.paths[a.prefix] != nil || kind == withBuddies && len(p.byOrigin[a.victim]) < 3 {
			continue
		}
		if p.pollute(a, p.paths[home]); len(a.polluted) >= 3 {
			p.used[a.attacker], p.used[a.victim] = true, true
			return a
		}
	}
}

// pollute lets a monitor take the attacker's route if it is no longer than its
// own, or by the toss of a coin if that is unknown. A more-specific always wins,
// and so does a leak at the upstream that prefers its customer.
func (p *planner) pollute(a *attack, toAttacker map[string][]uint32) {
	var tail []uint32
	switch a.kind {
	case forgedOrigin:
		tail = []uint32{a.victim}
	case routeLeak:
		if tail = p.leakedTail(a, toAttacker); tail == nil {
			return
		}
	}
	for _, peer := range slices.Sorted(maps.Keys(toAttacker)) {
		bad, good := slices.Concat(toAttacker[peer], tail), p.paths[a.owned][peer]
		loops := len(slices.Compact(slices.Sorted(slices.Values(bad)))) < len(bad) || slices.Contains(toAttacker[peer], a.victim)
		wins := a.kind == moreSpecific || a.kind == routeLeak || len(bad) <= len(good) || good == nil && p.rng.IntN(2) == 0
		if wins && !loops && !slices.Equal(bad, good) {
			a.polluted[peer] = bad
		}
	}
}

// leakedTail returns a real path to the victim from a real upstream of the attacker.
func (p *planner) leakedTail(a *attack, toAttacker map[string][]uint32) []uint32 {
	for _, peer := range slices.Sorted(maps.Keys(toAttacker)) {
		path := toAttacker[peer]
		for _, other := range slices.Sorted(maps.Keys(p.paths[a.owned])) {
			good := p.paths[a.owned][other]
			if i := slices.Index(good, path[max(len(path)-2, 0)]); i >= 0 && !slices.Contains(good, a.attacker) {
				return good[i:]
			}
		}
	}
	return nil
}

// updates returns what the monitors say: the bad routes within half a minute of
// the start, and what they had before once it is over.
func (p *planner) updates(a *attack) (all []timedUpdate) {
	prefixes := []netip.Prefix{a.prefix}
	if a.kind == withBuddies {
		prefixes = p.byOrigin[a.victim]
	}
	for i, peer := range slices.Sorted(maps.Keys(a.polluted)) {
		at := a.start.Add(time.Duration(min(i, 1)*p.rng.IntN(30)) * time.Second)
		for _, prefix := range prefixes {
			all = append(all,
				timedUpdate{at, p.update(peer, prefix, a.polluted[peer])},
				timedUpdate{at.Add(attackLasts), p.update(peer, prefix, p.paths[prefix][peer])})
		}
	}
	slices.SortStableFunc(all, func(x, y timedUpdate) int { return cmp.Compare(x.at, y.at) })
	return all
}

func (p *planner) update(peer string, prefix netip.Prefix, path []uint32) *schemas.Update {
	u := &schemas.Update{Session: p.sessions[peer], Family: schemas.Family(bgp.FamilyOf(prefix.Addr())), Counted: true}
	if path == nil {
		u.Withdrawn = bgp.AppendPrefix(nil, prefix)
	} else {
		u.Announced, u.Attributes = bgp.AppendPrefix(nil, prefix), bgp.Route{Path: path, NextHop: netip.MustParseAddr(peer)}.Attrs()
	}
	return u
}
