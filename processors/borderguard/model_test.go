package borderguard_test

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/processors/borderguard"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

var sites = []scenario.Site{scenario.Fra, scenario.Ams, scenario.Lon}

// offer is a route that an AS sends at a site. With no length there is none.
type offer struct {
	site                          scenario.Site
	as, pref, length, origin, med uint32
}

func randomOffer(d scenario.Dice, s scenario.Site, as uint32) offer {
	return offer{s, as, bgp.DefaultLocalPref, scenario.Pick[uint32](d, 0, 2, 2, 2, 2, 2, 3), scenario.Pick[uint32](d, 0, 0, 0, 0, 2), scenario.Pick[uint32](d, 0, 10)}
}

func (o offer) route() scenario.Route {
	r := o.site.Meets(o.as).Route(int(o.length))
	r.Origin, r.MED, r.LocalPref = uint8(o.origin), &o.med, &o.pref
	return r
}

// key is lowest for the best offer. Its fields are in the order of the reasons.
func (o offer) key() []uint32 {
	if o.length == 0 {
		return []uint32{1, 0, 0, 0}
	}
	return []uint32{0, o.length, o.origin, o.med}
}

func TestDirectAgreesWithTheModel(t *testing.T) {
	const size = 40
	reasons := []string{"missing", "path_length", "origin", "med"}
	for seed := range uint64(8) {
		d, n := scenario.NewDice(seed), scenario.NewISP(t, sites...)
		var offers [size][3]offer
		for _, s := range sites {
			n.Load(s.Meets(scenario.PeerAS))
		}
		for range 6 {
			for range 2 * size {
				i, o := d.IntN(size), randomOffer(d, scenario.Pick(d, sites...), scenario.PeerAS)
				l := o.site.Meets(scenario.PeerAS)
				if offers[i][o.site] = o; o.length == 0 {
					n.Withdraw(l, scenario.Prefixes(i, i+1)...)
				} else {
					n.Announce(l, o.route().For(i, i+1))
				}
			}
			n.Wait(time.Duration(d.Int64N(int64(20 * time.Minute))))
		}
		up := sites
		if d.OneIn(2) {
			up = sites[:2]
			n.Send(scenario.Lon.Meets(scenario.PeerAS), scenario.Lon.Meets(scenario.PeerAS).Down(4))
		}
		n.Wait(11 * time.Minute)

		var got, want []string
		for i, row := range offers {
			best := slices.MinFunc(row[:len(up)], func(a, b offer) int { return slices.Compare(a.key(), b.key()) }).key()
			for _, s := range up {
				for field, value := range row[s].key() {
					if value != best[field] {
						want = append(want, fmt.Sprint(scenario.Prefixes(i, i+1)[0], s, " ", reasons[field]))
						break
					}
				}
			}
		}
		for _, in := range scenario.Latest(n.Run(), topics.Inconsistencies) {
			for _, p := range in.Worse {
				if in.Open {
					got = append(got, in.Prefix+" "+p.Router.Name+" "+p.Reason.Text())
				}
			}
		}
		slices.Sort(got)
		if slices.Sort(want); len(want) == 0 || !slices.Equal(got, want) {
			t.Errorf("seed %d\ngot  %q\nwant %q", seed, got, want)
		}
	}
}

// choose is the decision process of RFC 4271 at a site, with random IGP costs.
func choose(at scenario.Site, heard []offer, nearest []int) offer {
	if heard = slices.DeleteFunc(heard, func(o offer) bool { return o.length == 0 }); len(heard) == 0 {
		return offer{}
	}
	rank := func(a, b offer) int {
		return cmp.Or(cmp.Compare(b.pref, a.pref), cmp.Compare(a.length, b.length), cmp.Compare(a.origin, b.origin))
	}
	left := slices.DeleteFunc(slices.Clone(heard), func(o offer) bool {
		return slices.ContainsFunc(heard, func(b offer) bool { return rank(b, o) < 0 || rank(b, o) == 0 && b.as == o.as && b.med < o.med })
	})
	return slices.MinFunc(left, func(a, b offer) int {
		return cmp.Or(one(a.site != at)-one(b.site != at), nearest[a.site]-nearest[b.site])
	})
}

// converge returns each router's choice in a full mesh, unless they oscillate.
func converge(d scenario.Dice, external [3][]offer) (chosen [3]offer, settled bool) {
	nearest := [3][]int{d.Perm(3), d.Perm(3), d.Perm(3)}
	for range 10 {
		before := chosen
		for _, s := range sites {
			heard := slices.Clone(external[s])
			for _, other := range sites {
				if other != s && chosen[other].site == other {
					heard = append(heard, chosen[other])
				}
			}
			chosen[s] = choose(s, heard, nearest[s])
		}
		if chosen == before {
			return chosen, true
		}
	}
	return chosen, false
}

// The peer is consistent and transit is not. The test reads mismatches, so that
// no false accusation is hidden by a session that merely looks down.
func TestIndirectNeverAccusesAConsistentPeer(t *testing.T) {
	accusations := 0
	for seed := range uint64(60) {
		d, n := scenario.NewDice(seed), scenario.NewISP(t, sites...)
		guard, agreed := &n.Config.BorderGuard, d.OneIn(3)
		guard.Peers = []borderguard.Peer{{ASN: scenario.PeerAS, MEDs: agreed}}
		for _, s := range sites {
			guard.Imports = append(guard.Imports, borderguard.Import{
				Router: s.String(), ASN: scenario.PeerAS, LocalPref: scenario.Pick[uint32](d, 0, 0, 0, 100, 90, 110), ResetMED: d.OneIn(3), ResetOrigin: d.OneIn(3),
			})
			n.Load(s.LocRIB())
		}
		for _, prefix := range scenario.Prefixes(0, 100) {
			var external [3][]offer
			sent := randomOffer(d, scenario.Fra, scenario.PeerAS)
			for _, s := range sites {
				o, policy := sent, guard.Imports[s]
				if o.site, o.pref = s, cmp.Or(policy.LocalPref, o.pref); agreed {
					o.med = d.Uint32N(3)
				}
				o.med *= uint32(one(!policy.ResetMED))
				o.origin *= uint32(one(!policy.ResetOrigin))
				external[s] = []offer{o, randomOffer(d, s, scenario.TransitAS)}
			}
			chosen, settled := converge(d, external)
			for _, s := range sites {
				if o := chosen[s]; settled && o.length > 0 && o.site == s {
					n.Announce(s.LocRIB(), o.route().To(prefix))
				} else if settled && o.length > 0 {
					n.Announce(s.LocRIB(), o.route().Through(o.site).To(prefix))
				}
			}
		}
		h := scenario.Start(t, n.Config, 1)
		scenario.Push(h, n.Records...)
		h.Advance(n.Now.Add(15 * time.Minute))
		for _, in := range streamtest.Output(h, topics.Mismatches) {
			if accusations++; in.PeerAs == scenario.PeerAS || in.Method != schemas.Method_METHOD_INDIRECT {
				t.Fatalf("seed %d, with %+v: %v", seed, *guard, in)
			}
		}
	}
	if accusations == 0 {
		t.Error("the inconsistent neighbour was never found either")
	}
}

func one(yes bool) int {
	if yes {
		return 1
	}
	return 0
}
