package anomaly_test

import (
	"slices"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/schemas"
)

const maxCases, maxUsual = 64, 512

// crowded returns a listed prefix with as many open cases as it has room for, each
// at one vantage point. Four more vantage points have the owner's route.
func crowded(t *testing.T, path func(stranger uint32) []uint32) *scenario.Collector {
	n := watched(t, maxCases+4, false)
	n.All().Dump(route(listed, upstream, owner))
	n.Wait(10 * time.Minute)
	for i := range maxCases {
		n.At(4+i).Announce(listed, path(uint32(100+i))...)
	}
	n.Wait(time.Minute)
	return n
}

func suspectsThief(n *scenario.Collector) bool {
	n.Wait(time.Minute)
	return slices.ContainsFunc(latest(n), func(a *schemas.Anomaly) bool { return a.Open && a.Suspects[0] == thief })
}

func TestAFullPrefixMakesRoomForWhatIsAsGrave(t *testing.T) {
	for name, path := range map[string][]uint32{"a wrong origin": {thiefUpstream, thief}, "a forged origin": {thiefUpstream, thief, owner}} {
		t.Run(name, func(t *testing.T) {
			n := crowded(t, func(stranger uint32) []uint32 { return []uint32{stranger, owner} })
			n.First(4).Announce(listed, path...)
			if !suspectsThief(n) {
				t.Error("it was dropped")
			}
			if got := n.Run().Dropped("anomalies_per_prefix"); got != 1 {
				t.Errorf("%d drops were counted, want 1", got)
			}
		})
	}
}

func TestARouteThatWasTurnedAwayIsJudgedOnceThereIsRoom(t *testing.T) {
	n := crowded(t, func(stranger uint32) []uint32 { return []uint32{stranger} })
	n.First(1).Announce(listed, thiefUpstream, thief, owner)
	if suspectsThief(n) {
		t.Error("a new neighbour pushed out a wrong origin")
	}
	n.At(4).Announce(listed, upstream, owner)
	if !suspectsThief(n) {
		t.Error("the new neighbour was never judged")
	}
}

func TestAnAnycastPrefixStillNoticesANewNeighbour(t *testing.T) {
	n := watched(t, 1, false)
	for i := range uint32(maxUsual + 1) {
		n.All().Announce(listed, 100+i, owner)
	}
	n.Wait(10 * time.Minute)
	n.All().Announce(listed, thief, owner)
	if !suspectsThief(n) {
		t.Error("any neighbour has become usual")
	}
	if got := n.Run().Dropped("neighbours_per_prefix"); got != 1 {
		t.Errorf("%d drops were counted, want 1", got)
	}
}
