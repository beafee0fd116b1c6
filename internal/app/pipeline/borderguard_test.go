package pipeline_test

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/processors/borderguard"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

var amsPeer = ams.meets(peerAS)

func expectInconsistencies(t *testing.T, h *streamtest.Harness, want ...string) {
	t.Helper()
	expectRows(t, latest(h, topics.Inconsistencies), func(in *schemas.Inconsistency) string {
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
func uneven() []routeSet {
	incomplete, costly := amsPeer.route(2), amsPeer.route(2)
	incomplete.Origin, costly.MED = bgp.OriginIncomplete, new(uint32(50))
	return []routeSet{{amsPeer.route(4), nets(1, 3)}, {incomplete, nets(3, 6)}, {costly, nets(6, 10)}, {amsPeer.route(2), nets(10, 100)}}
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
		"ignored":              {prePolicy, func(s *settings) { s.Peers = []borderguard.Peer{{ASN: peerAS, Ignore: true}} }, nil},
		"another is ignored":   {prePolicy, func(s *settings) { s.Peers = []borderguard.Peer{{ASN: transitAS, Ignore: true}} }, all},
		"agreed MEDs":          {prePolicy, func(s *settings) { s.Peers = []borderguard.Peer{{ASN: peerAS, MEDs: true}} }, all[:3]},
		"resets before policy": {prePolicy, func(s *settings) { s.Imports = resets }, all},
		"resets after policy":  {postPolicy, func(s *settings) { s.Imports = resets }, all[:2]},
		"exempt prefixes": {prePolicy, func(s *settings) {
			s.Peers = []borderguard.Peer{{ASN: peerAS, Prefixes: []netip.Prefix{netip.MustParsePrefix("20.0.0.0/16"), netip.MustParsePrefix("20.1.0.0/25")}}}
		}, all[1:]},
	} {
		t.Run(name, func(t *testing.T) {
			n := newISP(t, fra, ams)
			c.set(&n.cfg.BorderGuard)
			n.load(fraPeer.in(c.view), routeSet{fraPeer.route(2), nets(0, 100)})
			n.load(amsPeer.in(c.view), uneven()...)
			n.wait(15 * time.Minute)
			expectInconsistencies(t, n.run(), c.want...)
		})
	}
}

// evenPeer returns an ISP whose peer has been consistent for an hour, as seen in
// what it sends or else in the routers' best routes.
func evenPeer(t *testing.T, method schemas.Method) (*isp, link) {
	n, atFra, atAms := newISP(t, fra, ams), fraPeer, amsPeer
	if method == schemas.Method_METHOD_INDIRECT {
		atFra, atAms = fra.locRIB(), ams.locRIB()
	}
	n.load(atFra, routeSet{fraPeer.route(2), nets(0, 100)})
	n.load(atAms, routeSet{amsPeer.route(2), nets(0, 100)})
	n.wait(time.Hour)
	return n, atAms
}

func eachMethod(t *testing.T, test func(t *testing.T, n *isp, atAms link, prepended string)) {
	for _, method := range []schemas.Method{schemas.Method_METHOD_DIRECT, schemas.Method_METHOD_INDIRECT} {
		t.Run(method.Text(), func(t *testing.T) {
			n, atAms := evenPeer(t, method)
			test(t, n, atAms, "5 × "+method.Text()+" path_length at ams")
		})
	}
}

func TestOnlyWhatLastsIsReported(t *testing.T) {
	eachMethod(t, func(t *testing.T, n *isp, atAms link, prepended string) {
		var began stream.Time
		for _, spell := range []time.Duration{9 * time.Minute, 9 * time.Minute, 30 * time.Minute} {
			expectInconsistencies(t, n.run())
			began = n.now
			n.announce(atAms, routeSet{amsPeer.route(3), nets(0, 5)})
			n.wait(spell)
			n.announce(atAms, routeSet{amsPeer.route(2), nets(0, 5)})
			n.wait(2 * time.Minute)
		}
		h := n.run()
		expectInconsistencies(t, h, prepended+" ended")
		for _, in := range latest(h, topics.Inconsistencies) {
			if in.Start != int64(began.Add(time.Second)) || in.End-in.Start != (30*time.Minute).Microseconds() || in.Weight != 0.01 {
				t.Errorf("got %v", in)
			}
		}
		expectRows(t, latest(h, topics.PeerSummaries), func(s *schemas.PeerSummary) string {
			return fmt.Sprint(s.PeerAs, s.Prefixes, s.Weight, s.Open)
		}, "1 × 64501 5 0.05 false")
	})
}

func TestAnInconsistencyOutlastsALostFeed(t *testing.T) {
	eachMethod(t, func(t *testing.T, n *isp, atAms link, prepended string) {
		n.announce(atAms, routeSet{amsPeer.route(3), nets(0, 5)})
		n.wait(20 * time.Minute)
		n.disconnect(ams)
		n.wait(20 * time.Minute)
		n.connect(ams)
		n.send(atAms, atAms.Up())
		n.announce(atAms, routeSet{amsPeer.route(2), nets(5, 50)})
		n.wait(12 * time.Minute)
		n.announce(atAms, routeSet{amsPeer.route(3), nets(0, 5)}, routeSet{amsPeer.route(2), nets(50, 100)})
		n.send(atAms, atAms.EndOfRIB(bgp.IPv4))
		n.wait(20 * time.Minute)
		expectInconsistencies(t, n.run(), prepended)
	})
}

func TestASessionThatIsDownIsNotHeldAgainstThePeer(t *testing.T) {
	eachMethod(t, func(t *testing.T, n *isp, atAms link, prepended string) {
		n.announce(atAms, routeSet{amsPeer.route(3), nets(0, 5)})
		n.wait(20 * time.Minute)
		if atAms.View == prePolicy {
			n.send(atAms, atAms.Down(4))
		} else {
			n.announce(atAms, routeSet{through(fra, fraPeer.route(2)), nets(0, 100)})
		}
		n.wait(30 * time.Minute)
		expectInconsistencies(t, n.run(), prepended+" ended")

		back := n.now
		n.load(atAms, routeSet{amsPeer.route(3), nets(0, 5)}, routeSet{amsPeer.route(2), nets(5, 100)})
		n.wait(20 * time.Minute)
		h := n.run()
		expectInconsistencies(t, h, prepended+" ended", prepended)
		for _, in := range latest(h, topics.Inconsistencies) {
			if in.Open && in.Start < int64(back) {
				t.Errorf("it counts the time that the session was down: %v", in)
			}
		}
	})
}

func TestATableThatIsLoadingLacksNothing(t *testing.T) {
	n, _ := evenPeer(t, schemas.Method_METHOD_DIRECT)
	l := lon.meets(peerAS)
	n.connect(lon)
	n.send(l, l.Up())
	n.announce(l, routeSet{l.route(2), nets(0, 97)})
	n.wait(14 * time.Minute)
	expectInconsistencies(t, n.run())
	n.wait(14 * time.Minute)
	expectInconsistencies(t, n.run(), "3 × direct missing at lon")
}

// A router that connects while a peer is down may say so, in no particular view.
func TestAnEarlyPeerDownDoesNotHidePostPolicyRoutes(t *testing.T) {
	n := newISP(t, fra, ams)
	n.send(amsPeer, amsPeer.Down(4))
	n.wait(time.Minute)
	n.load(fraPeer.in(postPolicy), routeSet{fraPeer.route(2), nets(0, 100)})
	n.load(amsPeer.in(postPolicy), routeSet{amsPeer.route(2), nets(1, 100)})
	n.wait(15 * time.Minute)
	expectInconsistencies(t, n.run(), oneMissing)
}

func TestIndirect(t *testing.T) {
	const hidden = "5 × indirect missing_or_worse at ams"
	preferred := ams.meets(transitAS).route(5)
	preferred.LocalPref = new(uint32(200))
	for name, c := range map[string]struct {
		chosen  []routeSet
		imports []borderguard.Import
		want    []string
	}{
		"the peer's worse routes": {uneven(), nil, []string{"2 × indirect path_length at ams", "3 × indirect origin at ams", "4 × indirect med at ams"}},
		"overwritten attributes":  {uneven(), []borderguard.Import{{Router: "fra", ResetMED: true, ResetOrigin: true}}, []string{"2 × indirect path_length at ams"}},
		"the other router":        {[]routeSet{{through(fra, fraPeer.route(2)), nets(0, 5)}}, nil, []string{hidden}},
		"a worse neighbour":       {[]routeSet{{ams.meets(transitAS).route(3), nets(0, 5)}}, nil, []string{hidden}},
		"an equal neighbour":      {[]routeSet{{ams.meets(transitAS).route(2), nets(0, 5)}}, nil, nil},
		"a preferred neighbour":   {[]routeSet{{preferred, nets(0, 5)}}, nil, nil},
		"a lower preference": {
			[]routeSet{{through(fra, fraPeer.route(2)), nets(0, 5)}}, []borderguard.Import{{Router: "ams", ASN: peerAS, LocalPref: 90}}, nil,
		},
	} {
		t.Run(name, func(t *testing.T) {
			n, atAms := evenPeer(t, schemas.Method_METHOD_INDIRECT)
			n.cfg.BorderGuard.Imports = c.imports
			n.announce(atAms, c.chosen...)
			n.wait(15 * time.Minute)
			expectInconsistencies(t, n.run(), c.want...)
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
		"another's":      {asn: transitAS},
		"our own":        {asn: ispAS, want: []string{found}},
		"named as feeds": {peers: []borderguard.Peer{{ASN: peerAS, Feeds: true}}, want: []string{found}},
	} {
		t.Run(name, func(t *testing.T) {
			n := newISP(t)
			n.cfg.Network.ASN, n.cfg.BorderGuard.Peers = c.asn, c.peers
			for i, l := range []link{fraPeer, amsPeer} {
				s := &schemas.Session{Source: "dump", Peer: l.Remote.Address.String(), PeerAs: peerAS, LocalAs: ispAS}
				table := &schemas.Update{Session: s, Kind: schemas.UpdateKind_UPDATE_KIND_TABLE_ROUTES, Family: ipv4, Attributes: l.route(2).Attrs()}
				for _, p := range nets(i, 20) {
					table.Announced = bgp.AppendPrefix(table.Announced, p)
				}
				n.add(&schemas.Update{Session: s, Kind: schemas.UpdateKind_UPDATE_KIND_TABLE_START})
				n.add(table)
				n.add(&schemas.Update{Session: s, Kind: schemas.UpdateKind_UPDATE_KIND_TABLE_END})
			}
			n.wait(15 * time.Minute)
			expectInconsistencies(t, n.run(), c.want...)
		})
	}
}

func TestSummariesCanBeSentToThePeer(t *testing.T) {
	n, _ := evenPeer(t, schemas.Method_METHOD_DIRECT)
	n.announce(amsPeer, uneven()...)
	n.send(amsPeer, amsPeer.Withdraw(nets(0, 1)...))
	n.wait(30 * time.Minute)
	h := n.run()
	texts := map[string]string{}
	for _, in := range latest(h, topics.Inconsistencies) {
		texts[in.Prefix] = in.Summary
	}
	for _, s := range latest(h, topics.PeerSummaries) {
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
