package alerts_test

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/refdata"
	"github.com/needle-bgp/needle/internal/refdata/rpki"
	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/schemas"
)

const part = "10.1.1.0/24" // of ours

// expectStates is like expectSent, but also says which alerts are over, and leaves
// out the silence of the feed.
func expectStates(t *testing.T, n *scenario.Collector, want ...string) {
	t.Helper()
	n.Config.Alerts.Silence = 100 * time.Hour
	n.Wait(2 * time.Minute)
	scenario.Expect(t, sent(n.Run()), func(a *schemas.Alert) string {
		return fmt.Sprintf("%s %s of %d by AS%d, open: %t", a.Severity.Text(), a.Kind.Text(), a.Prefixes, a.Suspects[0], a.Open)
	}, want...)
}

// listedMany lists prefixes of the owner, and loads them.
func listedMany(t *testing.T, count int) *scenario.Collector {
	var list string
	for _, prefix := range scenario.Prefixes(0, count) {
		list += fmt.Sprintf("%v: {asn: %d}\n", prefix, owner)
	}
	n := listed(t, list)
	n.All().Load(scenario.Path(upstream, owner).For(0, count))
	n.Wait(time.Minute)
	return n
}

func TestAnOldGroupDoesNotSwallowANewOutage(t *testing.T) {
	n := listedMany(t, 8)
	n.All().WithdrawAll(scenario.Prefixes(0, 3)...)
	n.Wait(time.Hour)
	n.All().WithdrawAll(scenario.Prefixes(3, 8)...)
	expectStates(t, n, "1 × critical visibility of 3 by AS64500, open: true", "1 × critical visibility of 5 by AS64500, open: true")
}

func TestAGroupCountsAFlappingPrefixOnce(t *testing.T) {
	n := listedMany(t, 60)
	for range 3 {
		n.All().WithdrawAll(scenario.Prefixes(0, 60)...)
		n.Wait(time.Minute)
		n.All().AnnounceAll(scenario.Path(upstream, owner).For(0, 60))
		n.Wait(time.Minute)
	}
	n.Wait(5 * time.Minute)
	expectStates(t, n, "1 × critical visibility of 60 by AS64500, open: false")
}

func TestAPrefixThatIsListedLeavesItsUnlistedGroup(t *testing.T) {
	n := unlisted(t)
	n.First(4).Announce(ours, thiefUpstream, 64401)
	n.First(4).Announce("10.1.4.0/22", thiefUpstream, 64401)
	n.Wait(2 * time.Minute)
	n.Reference(refdata.Data{Watch: scenario.WatchList(t, scenario.OwnerList)})
	expectStates(t, n, "1 × warning misorigination of 2 by AS64401, open: true", "1 × critical hijack of 1 by AS64401, open: true")
}

func TestALinkTriedAtOneMonitorDoesNotVouchForItself(t *testing.T) {
	n := listed(t, "")
	n.At(0).Announce(ours, thiefUpstream, thief, owner)
	n.Wait(time.Hour)
	n.First(4).Announce(ours, thiefUpstream, thief, owner)
	expectStates(t, n, "1 × critical forged_path of 1 by AS64666, open: true")
}

func TestTheOwnersMoreSpecificDoesNotVouchForAForgedOne(t *testing.T) {
	t.Run("the owner first", func(t *testing.T) {
		n := listed(t, "")
		n.All().Announce(part, upstream, owner)
		n.Wait(time.Hour)
		n.First(4).Announce(part, thiefUpstream, thief, owner)
		expectStates(t, n, "1 × warning more_specific of 1 by AS64500, open: true", "1 × critical forged_path of 1 by AS64666, open: true")
	})
	t.Run("the forger first", func(t *testing.T) {
		n := listed(t, "")
		n.All().Announce(part, thiefUpstream, thief, owner)
		n.Wait(10 * time.Minute)
		n.First(3).Announce(part, upstream, owner)
		n.Wait(25 * time.Hour)
		expectStates(t, n, "1 × critical forged_path of 1 by AS64666, open: true")
		n.All().Announce(part, upstream, owner)
		n.Wait(5 * time.Minute)
		expectStates(t, n, "1 × critical forged_path of 1 by AS64666, open: false")
	})
}

func TestAMoreSpecificBecomesNormalOnceItsROAIsMended(t *testing.T) {
	n := listed(t, "")
	n.Config.Reference.RPKI = rpki.New([]rpki.VRP{scenario.ROA(t, ours, owner)}, nil)
	n.All().Announce(part, upstream, owner)
	n.Wait(time.Hour)
	n.Reference(refdata.Data{RPKI: rpki.New([]rpki.VRP{scenario.ROA(t, ours, owner), scenario.ROA(t, part, owner)}, nil)})
	n.Wait(24 * time.Hour)
	expectStates(t, n, "1 × warning rpki_invalid of 1 by AS64500, open: false")
}

func TestALeakIsReportedAgainWhenItReachesListedSpace(t *testing.T) {
	n := withTransit(listed(t, ""))
	n.Config.Anomalies.All, n.Config.Buddies.Enabled = true, false
	n.First(2).Announce("10.1.4.0/22", thiefUpstream, thief, upstream, owner)
	n.Wait(2 * time.Minute)
	n.First(4).Announce(ours, thiefUpstream, thief, upstream, owner)
	expectStates(t, n, "1 × warning leak of 1 by AS64666, open: true")

	n.Reference(refdata.Data{Watch: scenario.WatchList(t, scenario.OwnerList+"  excludeMonitors: [path-matching]\n")})
	n.Wait(25 * time.Hour)
	expectStates(t, n, "1 × warning leak of 1 by AS64666, open: false")
}

func TestABlackholeCommunityDoesNotSilenceAConvincingForgery(t *testing.T) {
	n := listed(t, "")
	n.Config.Reference.RPKI = rpki.New([]rpki.VRP{scenario.ROA(t, ours, owner)}, nil)
	route := scenario.Path(thiefUpstream, thief, owner)
	route.Communities = []uint32{thief<<16 | 666}
	n.All().AnnounceAll(route.To(netip.MustParsePrefix("10.1.1.0/25")))
	expectStates(t, n, "1 × warning forged_path of 1 by AS64666, open: true")
}

func TestAListThatArrivesLateLearnsEveryLinkAtOnce(t *testing.T) {
	n := withTransit(scenario.NewInternet(t))
	n.Config.Buddies.Enabled = false
	n.Wait(time.Minute)
	n.Reference(refdata.Data{Watch: scenario.WatchList(t, scenario.OwnerList)})
	n.Wait(time.Minute)
	n.First(4).Announce(ours, thiefUpstream, thief, upstream, owner)
	expectStates(t, n, "1 × warning leak of 1 by AS64666, open: true")
}

func TestAPlausibleLinkDoesNotExcuseAStubsLeak(t *testing.T) {
	n := listed(t, "")
	n.Config.Buddies.Enabled = false
	n.Config.Reference.Relations = scenario.Relations(t, "64502|64666|-1\n")
	n.First(4).Announce(ours, thiefUpstream, thief, upstream, owner)
	for _, a := range expectSent(t, n, "1 × warning leak 10.1.0.0/22 AS64666") {
		if a.Confidence < schemas.Convincing {
			t.Errorf("got %v", a)
		}
	}
}
