package alerts_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// The scenario also repeats each story on more partitions, with restarts in every pause.
func TestAHijackAmidNoiseIsCriticalNamesTheAttackerAndResolves(t *testing.T) {
	seeds := uint64(8)
	if testenv.Long() {
		seeds = 200
	}
	for seed := range seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { plantHijack(t, scenario.NewDice(seed)) })
	}
}

func plantHijack(t *testing.T, dice scenario.Dice) {
	const vantagePoints = 90
	n := scenario.NewCollector(t, vantagePoints)
	n.Config = config.Default()
	n.Config.Anomalies.All = dice.OneIn(2)
	n.Config.Reference.Watch = scenario.WatchList(t, scenario.OwnerList)
	n.Config.Reference.Relations = scenario.Relations(t, "64501|64400|-1\n64502|64400|-1\n")
	good := scenario.Path(upstream, owner).To(netip.MustParsePrefix(ours))
	if !dice.OneIn(3) {
		n.All().Dump(good)
	}
	// The first vantage points follow the hijacker, and the noise is at the others.
	polluted, target := 1+dice.IntN(8), scenario.Pick(dice, ours, "10.1.2.0/24")
	noise := func(steps int) {
		for range steps {
			at := n.At(polluted + dice.IntN(vantagePoints-polluted))
			switch dice.IntN(12) {
			case 0:
				at.Withdraw(ours)
			case 1:
				at.AnnounceAll(good)
			case 2:
				at.Announce(ours, thiefUpstream, stranger, upstream, owner) // a valley
			case 3:
				at.Signal(schemas.UpdateKind_UPDATE_KIND_FEED_DOWN)
				at.Dump(good)
			default:
				at.Announce(target, uint32(100+dice.IntN(1000)), owner) // a new peer
			}
			if dice.OneIn(60) {
				n.Wait(time.Duration(1+dice.IntN(400)) * time.Second)
			}
		}
	}
	noise(dice.IntN(400))
	n.Wait(6 * time.Minute)
	noise(dice.IntN(400))
	began := n.Now
	n.First(polluted).Announce(target, thiefUpstream, thief)
	noise(dice.IntN(400))
	n.Wait(time.Minute)
	ended := n.Now
	if n.First(polluted).Withdraw(target); dice.OneIn(2) {
		n.First(polluted).AnnounceAll(good)
	}
	noise(dice.IntN(100))
	n.Wait(10 * time.Minute)

	found := slices.DeleteFunc(sent(n.Run()), func(a *schemas.Alert) bool { return !slices.Contains(a.Suspects, thief) })
	if len(found) != 1 {
		t.Fatalf("want one alert that names the attacker, got %v", found)
	}
	a := found[0]
	if a.Severity != schemas.Severity_SEVERITY_CRITICAL || a.Kind != schemas.AlertKind_ALERT_KIND_HIJACK || a.Prefix != target || a.Suspects[0] != thief ||
		stream.Time(a.Raised).Sub(began) > time.Second || a.Open || stream.Time(a.End) != ended || a.Monitors != uint32(polluted) {
		t.Errorf("%d vantage points followed a hijack of %s from %d to %d, but the alert is %v", polluted, target, began, ended, a)
	}
}

func TestAGroupCountsTheMonitorsThatJoinLater(t *testing.T) {
	n := scenario.NewCollector(t, 1)
	n.Config = config.Default()
	n.Config.Reference.Watch = scenario.WatchList(t, "20.0.0.0/8:\n  asn: 64500\n")
	stolen := scenario.Path(thiefUpstream, thief).For(0, 12)
	n.All().AnnounceAll(stolen)
	n.Wait(time.Minute)
	n.Grow(7)
	n.All().AnnounceAll(stolen)
	n.Wait(time.Minute)
	scenario.Expect(t, sent(n.Run()), func(a *schemas.Alert) string {
		return fmt.Sprintf("%d prefixes at %d of %d", a.Prefixes, a.Monitors, a.AllMonitors)
	}, "1 × 12 prefixes at 8 of 8")
}
