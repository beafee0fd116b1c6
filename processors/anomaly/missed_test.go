package anomaly_test

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/refdata"
	"github.com/needle-bgp/needle/internal/testenv/scenario"
)

const listed, unused = "10.1.0.0/22", "10.3.0.0/22"

// watched returns a collector that watches the owner's prefix, and space of the
// owner's that nobody announces. It has no routes yet.
func watched(t *testing.T, vantagePoints int, alsoUnused bool) *scenario.Collector {
	list := scenario.OwnerList
	if alsoUnused {
		list += unused + ":\n  asn: 64500\n"
	}
	n := scenario.NewCollector(t, vantagePoints)
	n.Config = config.Default()
	n.Config.Reference.Watch = scenario.WatchList(t, list)
	return n
}

func route(prefix string, path ...uint32) scenario.Routes {
	return scenario.Path(path...).To(netip.MustParsePrefix(prefix))
}

func TestAWithdrawalShowsThatThereWasARoute(t *testing.T) {
	n := watched(t, 20, false)
	n.First(2).Withdraw(listed)
	expectAnomalies(t, n)
	n.All().Withdraw(listed)
	expectAnomalies(t, n, "1 × 10.1.0.0/22 AS64500 by 20: lost_visibility")
	n.All().Announce(listed, upstream, owner)
	expectAnomalies(t, n, "1 × 10.1.0.0/22 AS64500 by 20: lost_visibility, over")
}

func TestAPrefixWithFewRoutesCanLoseThem(t *testing.T) {
	n := watched(t, 20, false)
	n.All().Dump(route("10.2.0.0/20", upstream))
	n.First(2).Dump(route(listed, upstream, owner))
	n.Wait(10 * time.Minute)
	n.First(2).Withdraw(listed)
	expectAnomalies(t, n, "1 × 10.1.0.0/22 AS64500 by 2: lost_visibility")
}

func TestSlowLossesAddUp(t *testing.T) {
	n := watched(t, 20, false)
	n.All().Dump(route(listed, upstream, owner))
	for i := range 18 {
		n.Wait(20 * time.Minute)
		n.At(i).Withdraw(listed)
	}
	expectAnomalies(t, n, "1 × 10.1.0.0/22 AS64500 by 18: lost_visibility")
}

func TestASquatterWhoStopsIsNoOutage(t *testing.T) {
	n := watched(t, 6, true)
	n.All().Dump(route(listed, upstream, owner))
	n.Wait(10 * time.Minute)
	n.All().Announce(unused, thiefUpstream, thief)
	n.Wait(10 * time.Minute)
	n.All().Withdraw(unused)
	expectAnomalies(t, n, "1 × 10.3.0.0/22 AS64666 by 6: wrong_origin, over", "1 × 10.3.0.0/22 by 0: no_route")
}

func TestAnOutageShowsWhenTheHijackThatHidItStops(t *testing.T) {
	n := watched(t, 6, false)
	n.All().Dump(route(listed, upstream, owner))
	n.Wait(10 * time.Minute)
	n.All().Announce(listed, thiefUpstream, thief)
	n.Wait(2 * time.Hour)
	n.All().Withdraw(listed)
	expectAnomalies(t, n, "1 × 10.1.0.0/22 AS64666 by 6: wrong_origin, over", "1 × 10.1.0.0/22 AS64500 by 6: lost_visibility")
}

func TestTheOwnersOriginIsNotEnough(t *testing.T) {
	n := watched(t, 6, true)
	n.All().Dump(route("10.1.1.0/24", thiefUpstream, thief, owner), route("10.1.2.0/24", upstream, owner), route(listed, upstream, owner))
	n.Wait(10 * time.Minute)
	n.All().Announce(unused, thiefUpstream, thief, owner)
	expectAnomalies(t, n,
		"1 × 10.1.1.0/24 AS64666 by 6: new_neighbour new_more_specific",
		"1 × 10.3.0.0/22 AS64666 by 6: new_neighbour", "1 × 10.3.0.0/22 by 0: no_route, over")
}

func TestOnlyTheOwnerCanVouchForANewNeighbour(t *testing.T) {
	n := watched(t, 6, false)
	n.All().Dump(route(listed, upstream, owner))
	for range 4 {
		n.Wait(10 * time.Minute)
		n.First(2).Announce(listed, upstream, owner)
		n.Wait(10 * time.Minute)
		n.First(2).Announce(listed, thiefUpstream, thief, owner)
	}
	n.Wait(30 * time.Hour)
	expectAnomalies(t, n, "3 × 10.1.0.0/22 AS64666 by 2: new_neighbour, over", "1 × 10.1.0.0/22 AS64666 by 2: new_neighbour")
	n.Reference(refdata.Data{Watch: scenario.WatchList(t, scenario.OwnerList+"options:\n  monitorASns:\n    64500:\n      upstreams: [64501, 64666]\n")})
	n.Wait(time.Minute)
	var open []string
	for _, a := range latest(n) {
		if a.Open && a.Prefix == listed {
			open = append(open, fmt.Sprint(a.Signs))
		}
	}
	if open != nil {
		t.Errorf("still open once the list names the neighbour: %v", open)
	}
}

func TestASZeroDoesNotHideAHijacker(t *testing.T) {
	n := watched(t, 6, false)
	n.All().Dump(route(listed, upstream, owner))
	n.Wait(time.Minute)
	n.First(2).Announce(listed, thiefUpstream, thief, 0)
	expectAnomalies(t, n, "1 × 10.1.0.0/22 AS64666 by 2: wrong_origin")
}

func TestAnOwnerThatAHijackHadHiddenIsNoForger(t *testing.T) {
	n := watched(t, 6, false)
	n.All().Dump(route(listed, thiefUpstream, thief))
	n.Wait(10 * time.Minute)
	n.All().Withdraw(listed)
	n.Wait(10 * time.Second)
	n.All().Announce(listed, upstream, owner)
	expectAnomalies(t, n, "1 × 10.1.0.0/22 AS64666 by 6: wrong_origin, over")
}
