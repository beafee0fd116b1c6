package borderguard_test

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/processors/borderguard"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

const prePolicy, postPolicy = schemas.View_VIEW_IN_PRE, schemas.View_VIEW_IN_POST

var fraPeer, amsPeer = scenario.FraPeer, scenario.AmsPeer

func expectInconsistencies(t *testing.T, h *streamtest.Harness, want ...string) {
	t.Helper()
	scenario.Expect(t, scenario.Latest(h, topics.Inconsistencies), func(in *schemas.Inconsistency) string {
		text := in.Method.Text() + " " + in.Reason.Text()
		for _, p := range in.Worse {
			text += " at " + p.Router.Address
		}
		if !in.Open {
			text += " ended"
		}
		return text
	}, want...)
}

// uneven is what the peer sends at ams when it has 100 prefixes at fra.
func uneven() []scenario.Routes {
	incomplete, costly := amsPeer.Route(2), amsPeer.Route(2)
	incomplete.Origin, costly.MED = bgp.OriginIncomplete, new(uint32(50))
	return []scenario.Routes{amsPeer.Route(4).For(1, 3), incomplete.For(3, 6), costly.For(6, 10), amsPeer.Route(2).For(10, 100)}
}

const (
	oneMissing   = "1 × direct missing at ams"
	twoPrepended = "2 × direct path_length at ams"
	threeOrigins = "3 × direct origin at ams"
	fourMEDs     = "4 × direct med at ams"
)

func TestDirect(t *testing.T) {
	type settings = borderguard.Config
	all := []string{oneMissing, twoPrepended, threeOrigins, fourMEDs}
	resets := []borderguard.Import{{Router: "fra", ResetMED: true, ResetOrigin: true}}
	for name, c := range map[string]struct {
		view schemas.View
		set  func(*settings)
		want []string
	}{
		"pre-policy":           {prePolicy, func(*settings) {}, all},
		"post-policy":          {postPolicy, func(*settings) {}, all},
		"what we send":         {schemas.View_VIEW_OUT_POST, func(*settings) {}, nil},
		"disabled":             {prePolicy, func(s *settings) { s.Enabled = false }, nil},
		"ignored":              {prePolicy, func(s *settings) { s.Peers = []borderguard.Peer{{ASN: scenario.PeerAS, Ignore: true}} }, nil},
		"another is ignored":   {prePolicy, func(s *settings) { s.Peers = []borderguard.Peer{{ASN: scenario.TransitAS, Ignore: true}} }, all},
		"agreed MEDs":          {prePolicy, func(s *settings) { s.Peers = []borderguard.Peer{{ASN: scenario.PeerAS, MEDs: true}} }, all[:3]},
		"resets before policy": {prePolicy, func(s *settings) { s.Imports = resets }, all},
		"resets after policy":  {postPolicy, func(s *settings) { s.Imports = resets }, all[:2]},
		"exempt prefixes": {prePolicy, func(s *settings) {
			s.Peers = []borderguard.Peer{{ASN: scenario.PeerAS, Prefixes: []netip.Prefix{netip.MustParsePrefix("20.0.0.0/16"), netip.MustParsePrefix("20.1.0.0/25")}}}
		}, all[1:]},
	} {
		t.Run(name, func(t *testing.T) {
			n := scenario.NewISP(t, scenario.Fra, scenario.Ams)
			c.set(&n.Config.BorderGuard)
			n.Load(fraPeer.In(c.view), fraPeer.Route(2).For(0, 100))
			n.Load(amsPeer.In(c.view), uneven()...)
			n.Wait(15 * time.Minute)
			expectInconsistencies(t, n.Run(), c.want...)
		})
	}
}

// evenPeer returns an ISP whose peer has been consistent for an hour, as seen in
// what it sends or else in the routers' best routes.
func evenPeer(t *testing.T, method schemas.Method) (*scenario.ISP, scenario.Link) {
	n, atFra, atAms := scenario.NewISP(t, scenario.Fra, scenario.Ams), fraPeer, amsPeer
	if method == schemas.Method_METHOD_INDIRECT {
		atFra, atAms = scenario.Fra.LocRIB(), scenario.Ams.LocRIB()
	}
	n.Load(atFra, fraPeer.Route(2).For(0, 100))
	n.Load(atAms, amsPeer.Route(2).For(0, 100))
	n.Wait(time.Hour)
	return n, atAms
}

func eachMethod(t *testing.T, test func(t *testing.T, n *scenario.ISP, atAms scenario.Link, prepended string)) {
	for _, method := range []schemas.Method{schemas.Method_METHOD_DIRECT, schemas.Method_METHOD_INDIRECT} {
		t.Run(method.Text(), func(t *testing.T) {
			n, atAms := evenPeer(t, method)
			test(t, n, atAms, "5 × "+method.Text()+" path_length at ams")
		})
	}
}

func TestOnlyWhatLastsIsReported(t *testing.T) {
	eachMethod(t, func(t *testing.T, n *scenario.ISP, atAms scenario.Link, prepended string) {
		var began stream.Time
		for _, spell := range []time.Duration{9 * time.Minute, 9 * time.Minute, 30 * time.Minute} {
			expectInconsistencies(t, n.Run())
			began = n.Now
			n.Announce(atAms, amsPeer.Route(3).For(0, 5))
			n.Wait(spell)
			n.Announce(atAms, amsPeer.Route(2).For(0, 5))
			n.Wait(2 * time.Minute)
		}
		h := n.Run()
		expectInconsistencies(t, h, prepended+" ended")
		for _, in := range scenario.Latest(h, topics.Inconsistencies) {
			if in.Start != int64(began.Add(time.Second)) || in.End-in.Start != (30*time.Minute).Microseconds() || in.Weight != 0.01 {
				t.Errorf("got %v", in)
			}
		}
		scenario.Expect(t, scenario.Latest(h, topics.PeerSummaries), func(s *schemas.PeerSummary) string {
			return fmt.Sprint(s.PeerAs, s.Prefixes, s.Weight, s.Open)
		}, "1 × 64501 5 0.05 false")
	})
}

func TestAnInconsistencyOutlastsALostFeed(t *testing.T) {
	eachMethod(t, func(t *testing.T, n *scenario.ISP, atAms scenario.Link, prepended string) {
		n.Announce(atAms, amsPeer.Route(3).For(0, 5))
		n.Wait(20 * time.Minute)
		n.Disconnect(scenario.Ams)
		n.Wait(20 * time.Minute)
		n.Connect(scenario.Ams)
		n.Send(atAms, atAms.Up())
		n.Announce(atAms, amsPeer.Route(2).For(5, 50))
		n.Wait(12 * time.Minute)
		n.Announce(atAms, amsPeer.Route(3).For(0, 5), amsPeer.Route(2).For(50, 100))
		n.Send(atAms, atAms.EndOfRIB(bgp.IPv4))
		n.Wait(20 * time.Minute)
		expectInconsistencies(t, n.Run(), prepended)
	})
}

func TestASessionThatIsDownIsNotHeldAgainstThePeer(t *testing.T) {
	eachMethod(t, func(t *testing.T, n *scenario.ISP, atAms scenario.Link, prepended string) {
		n.Announce(atAms, amsPeer.Route(3).For(0, 5))
		n.Wait(20 * time.Minute)
		if atAms.View == prePolicy {
			n.Send(atAms, atAms.Down(4))
		} else {
			n.Announce(atAms, fraPeer.Route(2).Through(scenario.Fra).For(0, 100))
		}
		n.Wait(30 * time.Minute)
		expectInconsistencies(t, n.Run(), prepended+" ended")

		back := n.Now
		n.Load(atAms, amsPeer.Route(3).For(0, 5), amsPeer.Route(2).For(5, 100))
		n.Wait(20 * time.Minute)
		h := n.Run()
		expectInconsistencies(t, h, prepended+" ended", prepended)
		for _, in := range scenario.Latest(h, topics.Inconsistencies) {
			if in.Open && in.Start < int64(back) {
				t.Errorf("it counts the time that the session was down: %v", in)
			}
		}
	})
}

func TestATableThatIsLoadingLacksNothing(t *testing.T) {
	n, _ := evenPeer(t, schemas.Method_METHOD_DIRECT)
	l := scenario.Lon.Meets(scenario.PeerAS)
	n.Connect(scenario.Lon)
	n.Send(l, l.Up())
	n.Announce(l, l.Route(2).For(0, 97))
	n.Wait(14 * time.Minute)
	expectInconsistencies(t, n.Run())
	n.Wait(14 * time.Minute)
	expectInconsistencies(t, n.Run(), "3 × direct missing at lon")
}

// A router that connects while a peer is down may say so, in no particular view.
func TestAnEarlyPeerDownDoesNotHidePostPolicyRoutes(t *testing.T) {
	n := scenario.NewISP(t, scenario.Fra, scenario.Ams)
	n.Send(amsPeer, amsPeer.Down(4))
	n.Wait(time.Minute)
	n.Load(fraPeer.In(postPolicy), fraPeer.Route(2).For(0, 100))
	n.Load(amsPeer.In(postPolicy), amsPeer.Route(2).For(1, 100))
	n.Wait(15 * time.Minute)
	expectInconsistencies(t, n.Run(), oneMissing)
}

func TestIndirect(t *testing.T) {
	const hidden = "5 × indirect missing_or_worse at ams"
	preferred := scenario.Ams.Meets(scenario.TransitAS).Route(5)
	preferred.LocalPref = new(uint32(200))
	for name, c := range map[string]struct {
		chosen  []scenario.Routes
		imports []borderguard.Import
		want    []string
	}{
		"the peer's worse routes": {uneven(), nil, []string{"2 × indirect path_length at ams", "3 × indirect origin at ams", "4 × indirect med at ams"}},
		"overwritten attributes":  {uneven(), []borderguard.Import{{Router: "fra", ResetMED: true, ResetOrigin: true}}, []string{"2 × indirect path_length at ams"}},
		"the other router":        {[]scenario.Routes{fraPeer.Route(2).Through(scenario.Fra).For(0, 5)}, nil, []string{hidden}},
		"a worse neighbour":       {[]scenario.Routes{scenario.Ams.Meets(scenario.TransitAS).Route(3).For(0, 5)}, nil, []string{hidden}},
		"an equal neighbour":      {[]scenario.Routes{scenario.Ams.Meets(scenario.TransitAS).Route(2).For(0, 5)}, nil, nil},
		"a preferred neighbour":   {[]scenario.Routes{preferred.For(0, 5)}, nil, nil},
		"a lower preference": {
			[]scenario.Routes{fraPeer.Route(2).Through(scenario.Fra).For(0, 5)}, []borderguard.Import{{Router: "ams", ASN: scenario.PeerAS, LocalPref: 90}}, nil,
		},
	} {
		t.Run(name, func(t *testing.T) {
			n, atAms := evenPeer(t, schemas.Method_METHOD_INDIRECT)
			n.Config.BorderGuard.Imports = c.imports
			n.Announce(atAms, c.chosen...)
			n.Wait(15 * time.Minute)
			expectInconsistencies(t, n.Run(), c.want...)
		})
	}
}

func TestPlainFeedsAreComparedOnlyIfTheyAreOurs(t *testing.T) {
	const found = "1 × direct missing at dump"
	for name, c := range map[string]struct {
		asn   uint32
		peers []borderguard.Peer
		want  []string
	}{
		"a collector":    {},
		"another's":      {asn: scenario.TransitAS},
		"our own":        {asn: scenario.OwnAS, want: []string{found}},
		"named as feeds": {peers: []borderguard.Peer{{ASN: scenario.PeerAS, Feeds: true}}, want: []string{found}},
	} {
		t.Run(name, func(t *testing.T) {
			n := scenario.NewISP(t)
			n.Config.Network.ASN, n.Config.BorderGuard.Peers = c.asn, c.peers
			for i, l := range []scenario.Link{fraPeer, amsPeer} {
				s := &schemas.Session{Source: "dump", Peer: l.Remote.Address.String(), PeerAs: scenario.PeerAS, LocalAs: scenario.OwnAS}
				table := &schemas.Update{Session: s, Kind: schemas.UpdateKind_UPDATE_KIND_TABLE_ROUTES, Family: schemas.Family_FAMILY_IPV4, Attributes: l.Route(2).Attrs()}
				for _, p := range scenario.Prefixes(i, 20) {
					table.Announced = bgp.AppendPrefix(table.Announced, p)
				}
				n.Update(&schemas.Update{Session: s, Kind: schemas.UpdateKind_UPDATE_KIND_TABLE_START})
				n.Update(table)
				n.Update(&schemas.Update{Session: s, Kind: schemas.UpdateKind_UPDATE_KIND_TABLE_END})
			}
			n.Wait(15 * time.Minute)
			expectInconsistencies(t, n.Run(), c.want...)
		})
	}
}

func TestSummariesCanBeSentToThePeer(t *testing.T) {
	n, _ := evenPeer(t, schemas.Method_METHOD_DIRECT)
	n.Announce(amsPeer, uneven()...)
	n.Withdraw(amsPeer, scenario.Prefixes(0, 1)...)
	n.Wait(30 * time.Minute)
	h := n.Run()
	texts := map[string]string{}
	for _, in := range scenario.Latest(h, topics.Inconsistencies) {
		texts[in.Prefix] = in.Summary
	}
	for _, s := range scenario.Latest(h, topics.PeerSummaries) {
		texts["all"] += s.Summary
	}
	const but, at = " with the path 64501 64520 at router fra (session 192.0.2.11), but it is ", " at router ams (session 192.0.2.21)"
	for about, want := range map[string]string{
		"20.0.0.0/24": "AS64501 announces 20.0.0.0/24" + but + "missing" + at + ".",
		"20.1.0.0/24": "AS64501 announces 20.1.0.0/24" + but + "announced with a longer AS path" + at + ", namely 64501 64501 64501 64520.",
		"20.6.0.0/24": "AS64501 announces 20.6.0.0/24" + but + "announced with a higher MED" + at + ", 50 against 0.",
		"all": "AS64501 announced 10 prefixes (10% of the table) inconsistently across its sessions, from 2025-01-01 01:00 UTC for 29 minutes so far: " +
			"4 announced with a higher MED" + at + "; 3 announced with a worse origin type" + at + "; 2 announced with a longer AS path" + at +
			"; 1 missing" + at + ". For example 20.0.0.0/24, 20.1.0.0/24, 20.2.0.0/24, 20.3.0.0/24, 20.4.0.0/24.",
	} {
		if texts[about] != want {
			t.Errorf("\ngot  %s\nwant %s", texts[about], want)
		}
	}
}
