package pipeline_test

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/processors/borderguard"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

var sites = []site{fra, ams, lon}

// offer is a route that an AS sends at a site. With no length there is none.
type offer struct {
	site                          site
	as, pref, length, origin, med uint32
}

func randomOffer(d dice, s site, as uint32) offer {
	return offer{s, as, bgp.DefaultLocalPref, pick[uint32](d, 0, 2, 2, 2, 2, 2, 3), pick[uint32](d, 0, 0, 0, 0, 2), pick[uint32](d, 0, 10)}
}

func (o offer) route() bgp.Route {
	r := o.site.meets(o.as).route(int(o.length))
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
		d, n := newDice(seed), newISP(t, sites...)
		var offers [size][3]offer
		for _, s := range sites {
			n.load(s.meets(peerAS))
		}
		for range 6 {
			for range 2 * size {
				i, o := d.IntN(size), randomOffer(d, pick(d, sites...), peerAS)
				l := o.site.meets(peerAS)
				if offers[i][o.site] = o; o.length == 0 {
					n.send(l, l.Withdraw(nets(i, i+1)...))
				} else {
					n.announce(l, routeSet{o.route(), nets(i, i+1)})
				}
			}
			n.wait(time.Duration(d.Int64N(int64(20 * time.Minute))))
		}
		up := sites
		if d.oneIn(2) {
			up = sites[:2]
			n.send(lon.meets(peerAS), lon.meets(peerAS).Down(4))
		}
		n.wait(11 * time.Minute)

		var got, want []string
		for i, row := range offers {
			best := slices.MinFunc(row[:len(up)], func(a, b offer) int { return slices.Compare(a.key(), b.key()) }).key()
			for _, s := range up {
				for field, value := range row[s].key() {
					if value != best[field] {
						want = append(want, fmt.Sprint(nets(i, i+1)[0], s, " ", reasons[field]))
						break
					}
				}
			}
		}
		for _, in := range latest(n.run(), topics.Inconsistencies) {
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
func choose(at site, heard []offer, nearest []int) offer {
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
func converge(d dice, external [3][]offer) (chosen [3]offer, settled bool) {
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
		d, n := newDice(seed), newISP(t, sites...)
		guard, agreed := &n.cfg.BorderGuard, d.oneIn(3)
		guard.Peers = []borderguard.Peer{{ASN: peerAS, MEDs: agreed}}
		for _, s := range sites {
			guard.Imports = append(guard.Imports, borderguard.Import{
				Router: s.String(), ASN: peerAS, LocalPref: pick[uint32](d, 0, 0, 0, 100, 90, 110), ResetMED: d.oneIn(3), ResetOrigin: d.oneIn(3),
			})
			n.load(s.locRIB())
		}
		for _, prefix := range nets(0, 100) {
			var external [3][]offer
			sent := randomOffer(d, fra, peerAS)
			for _, s := range sites {
				o, policy := sent, guard.Imports[s]
				if o.site, o.pref = s, cmp.Or(policy.LocalPref, o.pref); agreed {
					o.med = d.Uint32N(3)
				}
				o.med *= uint32(one(!policy.ResetMED))
				o.origin *= uint32(one(!policy.ResetOrigin))
				external[s] = []offer{o, randomOffer(d, s, transitAS)}
			}
			chosen, settled := converge(d, external)
			for _, s := range sites {
				if o := chosen[s]; settled && o.length > 0 && o.site == s {
					n.send(s.locRIB(), s.locRIB().Announce(o.route(), prefix))
				} else if settled && o.length > 0 {
					n.send(s.locRIB(), s.locRIB().Announce(through(o.site, o.route()), prefix))
				}
			}
		}
		h := start(t, n.cfg, 1)
		push(h, n.records...)
		h.Advance(n.now.Add(15 * time.Minute))
		for _, in := range streamtest.Output(h, topics.Mismatches) {
			if accusations++; in.PeerAs == peerAS || in.Method != schemas.Method_METHOD_INDIRECT {
				t.Fatalf("seed %d, with %+v: %v", seed, *guard, in)
			}
		}
	}
	if accusations == 0 {
		t.Error("the inconsistent neighbour was never found either")
	}
}
