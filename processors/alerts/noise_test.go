package alerts_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/refdata"
	"github.com/needle-bgp/needle/internal/refdata/asorg"
	"github.com/needle-bgp/needle/internal/refdata/rpki"
	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/processors/anomaly"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/topics"
)

const ours = "10.1.0.0/22"

func listed(t *testing.T, more string) *scenario.Collector {
	n := scenario.NewInternet(t)
	n.Config.Reference.Watch = scenario.WatchList(t, scenario.OwnerList+more)
	return n
}

func unlisted(t *testing.T) *scenario.Collector {
	n := scenario.NewInternet(t)
	n.Config.Anomalies.All = true
	return n
}

// expectSent waits for routes to settle, and checks the warnings and critical alerts.
func expectSent(t *testing.T, n *scenario.Collector, want ...string) []*schemas.Alert {
	t.Helper()
	n.Wait(2 * time.Minute)
	alerts := sent(n.Run())
	scenario.Expect(t, alerts, func(a *schemas.Alert) string {
		return fmt.Sprintf("%s %s %s AS%d", a.Severity.Text(), a.Kind.Text(), a.Prefix, a.Suspects[0])
	}, want...)
	return alerts
}

func load(n *scenario.Collector, prefix string, path ...uint32) {
	n.All().Load(scenario.Path(path...).To(netip.MustParsePrefix(prefix)))
	n.Wait(time.Minute)
}

// withTransit makes the thief's upstream a transit network, with the thief among
// its customers, and the thief a customer of the owner's upstream too.
func withTransit(n *scenario.Collector) *scenario.Collector {
	for i := range uint32(12) {
		load(n, fmt.Sprintf("10.%d.0.0/20", 100+i), thiefUpstream, 64200+i)
	}
	load(n, "10.6.0.0/20", thiefUpstream, thief)
	load(n, "10.7.0.0/20", upstream, thief)
	n.At(0).Announce("10.2.0.0/20", thiefUpstream, stranger) // a sign of life
	return n
}

func orgs(byAS map[uint32]asorg.Org) *asorg.Registry {
	shared, all := map[asorg.Org]*asorg.Org{}, map[uint32]*asorg.Org{}
	for as, org := range byAS {
		if shared[org] == nil {
			shared[org] = &org
		}
		all[as] = shared[org]
	}
	return asorg.New(all)
}

func TestOrdinaryLifeIsStoredAndNotSent(t *testing.T) {
	for name, story := range map[string]func(*scenario.Collector){
		"a failover to an upstream that the owner uses elsewhere": func(n *scenario.Collector) {
			load(n, "10.1.16.0/22", thiefUpstream, owner)
			n.All().Announce(ours, thiefUpstream, owner)
		},
		"a new transit provider": func(n *scenario.Collector) {
			withTransit(n).First(2).Withdraw(ours)
			n.All().Announce(ours, thiefUpstream, owner)
		},
		"a new peering at one monitor": func(n *scenario.Collector) { n.At(0).Announce(ours, 64505, owner) },
		"a blackhole route by the owner, and one by its upstream": func(n *scenario.Collector) {
			for i, route := range []scenario.Route{scenario.Path(upstream, owner), scenario.Path(upstream)} {
				route.Communities = []uint32{65535<<16 | 666}
				n.All().AnnounceAll(route.To(netip.MustParsePrefix(fmt.Sprintf("10.1.1.%d/32", i))))
			}
		},
		"a valley in the baseline": func(n *scenario.Collector) {
			n.Config.Reference.Relations = scenario.Relations(t, valley)
			n.At(0).Load(scenario.Path(thiefUpstream, thief, upstream, owner).To(netip.MustParsePrefix(ours)))
		},
	} {
		t.Run(name, func(t *testing.T) {
			n := listed(t, "")
			story(n)
			expectSent(t, n)
			if len(scenario.Latest(n.Run(), topics.Alerts)) == 0 {
				t.Error("nothing was stored")
			}
		})
	}
}

func TestWhatTheOwnerHasDeclaredIsBelieved(t *testing.T) {
	t.Run("an upstream", func(t *testing.T) {
		n := listed(t, "10.1.0.0/16: {asn: 64500, ignore: true}\noptions:\n  monitorASns:\n    64500:\n      upstreams: [64501, 64666]\n")
		n.First(4).Announce(ours, thiefUpstream, thief, owner)
		expectSent(t, n)
	})
	t.Run("an ASPA", func(t *testing.T) {
		n := listed(t, "")
		n.Reference(refdata.Data{RPKI: rpki.New(nil, []rpki.ASPA{{Customer: owner, Providers: []uint32{upstream, thief}}})})
		n.Wait(time.Minute)
		n.First(4).Announce(ours, thiefUpstream, thief, owner)
		expectSent(t, n)
	})
	t.Run("a ROA", func(t *testing.T) {
		n := listed(t, "")
		n.Config.Reference.RPKI = rpki.New([]rpki.VRP{scenario.ROA(t, "10.1.1.0/24", thief)}, nil)
		n.All().Announce("10.1.1.0/24", thiefUpstream, thief)
		for _, a := range expectSent(t, n, "1 × warning hijack 10.1.1.0/24 AS64666") {
			if !strings.Contains(a.Summary, "a ROA allows it") || a.Confidence >= schemas.Convincing {
				t.Errorf("got %v", a)
			}
		}
	})
}

func TestTheASThatLeavesTheKnownGraphIsBlamed(t *testing.T) {
	t.Run("a forged upstream on an invalid more-specific", func(t *testing.T) {
		n := listed(t, "")
		n.Config.Reference.RPKI = rpki.New([]rpki.VRP{scenario.ROA(t, ours, owner)}, nil)
		n.All().Announce("10.1.1.0/24", thiefUpstream, thief, upstream, owner)
		expectSent(t, n, "1 × critical forged_path 10.1.1.0/24 AS64666")
	})
	t.Run("a leak of a listed prefix", func(t *testing.T) {
		n := withTransit(listed(t, ""))
		n.First(4).Announce(ours, thiefUpstream, thief, upstream, owner)
		expectSent(t, n, "1 × warning leak 10.1.0.0/22 AS64666")
	})
	t.Run("a leak of one unlisted prefix, until it stops", func(t *testing.T) {
		n := withTransit(unlisted(t))
		n.Config.Buddies.Enabled = false
		n.First(4).Announce(ours, thiefUpstream, thief, upstream, owner)
		n.Wait(12 * time.Minute)
		open := expectSent(t, n, "1 × warning leak 10.1.0.0/22 AS64666")
		n.First(4).Announce(ours, upstream, owner)
		n.Config.Alerts.Silence = 24 * time.Hour
		n.Wait(2 * time.Hour)
		over := expectSent(t, n, "1 × warning leak 10.1.0.0/22 AS64666")
		if !t.Failed() && (!open[0].Open || over[0].Open || over[0].Monitors != 4) {
			t.Errorf("got %v and then %v", open, over)
		}
	})
	t.Run("a forged origin on unlisted space", func(t *testing.T) {
		n := withTransit(unlisted(t))
		n.First(4).Announce(ours, thiefUpstream, 64201, owner)
		n.Config.Reference.Orgs = orgs(map[uint32]asorg.Org{64201: {Name: "Alpha", Country: "NZ"}, owner: {Name: "Omega", Country: "PT"}})
		expectSent(t, n, "1 × warning forged_path 10.1.0.0/22 AS64201")
	})
	t.Run("a hijacker with two origins", func(t *testing.T) {
		n := listed(t, "")
		n.First(3).Announce("10.1.1.0/24", thiefUpstream, stranger, 65050)
		n.Wait(time.Second)
		n.At(4).Announce("10.1.1.0/24", thiefUpstream, stranger)
		expectSent(t, n, "1 × critical hijack 10.1.1.0/24 AS64400")
	})
}

func TestOrganisationsWeighForAndAgainst(t *testing.T) {
	confidence := func(holder asorg.Org, want ...string) uint32 {
		n := unlisted(t)
		n.Config.Reference.Orgs = orgs(map[uint32]asorg.Org{owner: {ID: "1", Name: "Example Net", Country: "DE"}, 64401: holder})
		n.First(4).Announce(ours, thiefUpstream, 64401)
		expectSent(t, n, want...)
		var confidence uint32
		for _, a := range scenario.Latest(n.Run(), topics.Alerts) {
			for _, sentence := range a.Evidence {
				if !strings.HasPrefix(sentence, "For: ") && !strings.HasPrefix(sentence, "Against: ") {
					t.Errorf("%q takes no side", sentence)
				}
			}
			confidence = a.Confidence
		}
		return confidence
	}
	const warned = "1 × warning hijack 10.1.0.0/22 AS64401"
	rising := []uint32{
		confidence(asorg.Org{ID: "1", Name: "Example Net", Country: "DE"}),
		confidence(asorg.Org{ID: "2", Name: "Example Brasil", Country: "BR"}),
		confidence(asorg.Org{ID: "3", Name: "Other", Country: "DE"}, warned),
		confidence(asorg.Org{ID: "4", Name: "Other", Country: "BR"}, warned),
	}
	if !slices.IsSorted(rising) || rising[2] == rising[3] {
		t.Errorf("a sibling, a namesake, a compatriot and a foreigner have the confidences %v", rising)
	}
}

func TestAMoreSpecificIsComparedWithAShortCover(t *testing.T) {
	n := unlisted(t)
	load(n, "12.0.0.0/9", upstream, owner)
	n.All().Announce("12.77.1.0/24", thiefUpstream, 64401)
	expectSent(t, n, "1 × warning hijack 12.77.1.0/24 AS64401")
}

func TestAProblemThatKeepsReturningPagesTwice(t *testing.T) {
	n := listed(t, "")
	for range 12 {
		n.All().Withdraw(ours)
		n.Wait(5 * time.Second)
		n.All().Announce(ours, upstream, owner)
		n.Wait(10 * time.Minute)
	}
	alerts := expectSent(t, n, "2 × critical visibility 10.1.0.0/22 AS64500")
	if last := alerts[len(alerts)-1]; !strings.HasSuffix(last.Summary, "It flaps: it has gone and come back 11 times.") {
		t.Errorf("got %q", last.Summary)
	}
}

func TestOneASsUnlistedPrefixesAreOneAlert(t *testing.T) {
	n := unlisted(t)
	for _, prefix := range []string{ours, "10.1.4.0/22", "10.2.0.0/20"} {
		n.First(4).Announce(prefix, thiefUpstream, 64401)
		n.Wait(2 * time.Minute)
	}
	expectSent(t, n, "1 × warning misorigination  AS64401")
}

func TestAnAlertCountsPrefixesPastItsLastVictim(t *testing.T) {
	const maxVictims = 100
	n := unlisted(t)
	for i := range maxVictims + 1 {
		n.All().Load(scenario.Path(upstream, uint32(1000+i)).For(i, i+1))
	}
	n.Wait(time.Minute)
	n.First(4).AnnounceAll(scenario.Path(thiefUpstream, 64401).For(0, maxVictims+1))
	for _, a := range expectSent(t, n, "1 × critical misorigination  AS64401") {
		if dropped := n.Run().Dropped("alert_victims"); dropped != 1 || !strings.Contains(a.Summary, "101 prefixes of at least 100 ASes") {
			t.Errorf("%d dropped from %q", dropped, a.Summary)
		}
	}
}

func TestSettingsGovernEveryCheck(t *testing.T) {
	attack := func(n *scenario.Collector) *scenario.Collector {
		withTransit(n).First(3).Announce(ours, thiefUpstream, thief, upstream, owner)
		n.At(3).Announce(ours, thiefUpstream, 64401)
		return n
	}
	const hijack, leak = "1 × critical hijack 10.1.0.0/22 AS64401", "1 × warning leak 10.1.0.0/22 AS64666"
	expectSent(t, attack(listed(t, "")), hijack, leak)

	n := listed(t, "  includeMonitors: [basic-hijack-detection]\n")
	n.Config.Reference.Relations = scenario.Relations(t, valley)
	expectSent(t, attack(n), hijack)

	n = listed(t, "")
	n.Config.Alerts.MinMonitors.Hijack = 2
	expectSent(t, attack(n), leak)

	n = listed(t, "")
	n.Config.Anomalies.IgnorePeers = &anomaly.Peers{ASNs: []uint32{65001, 65002}, Addresses: []netip.Addr{netip.MustParseAddr("192.0.2.4")}}
	expectSent(t, attack(n))
}

func TestOneStrayWithdrawalIsNoFailover(t *testing.T) {
	n := listed(t, "")
	n.At(5).Withdraw(ours)
	n.First(2).Announce(ours, thiefUpstream, thief, owner)
	expectSent(t, n, "1 × critical forged_path 10.1.0.0/22 AS64666")
}
