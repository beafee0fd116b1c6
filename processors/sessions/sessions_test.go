package sessions_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

var route = scenario.Path(64510, scenario.OriginAS)

// expectRows checks all that was published about a story's only session. A row
// that is no change of state is in brackets.
func expectRows(t *testing.T, h *streamtest.Harness, want ...string) {
	t.Helper()
	var got []string
	for i, s := range streamtest.Output(h, topics.Sessions) {
		if int(s.Version) != i+1 {
			t.Errorf("row %d has version %d", i+1, s.Version)
		}
		text := fmt.Sprintf("%s with %d at %v", s.State.Text(), s.Prefixes, stream.Time(s.Time).Sub(scenario.Epoch).Round(time.Second))
		if !s.Changed {
			text = "(" + text + ")"
		}
		got = append(got, text)
	}
	if !slices.Equal(got, want) {
		t.Errorf("\ngot  %q\nwant %q", got, want)
	}
}

// collector returns one vantage point with 100 prefixes, ten minutes into the story.
func collector(t *testing.T) *scenario.Collector {
	n := scenario.NewCollector(t, 1)
	n.All().Dump(route.For(0, 100))
	n.Wait(10 * time.Minute)
	return n
}

func TestPrefixesAreAddedUpOverThePartitions(t *testing.T) {
	n := collector(t)
	n.All().WithdrawAll(scenario.Prefixes(0, 30)...)
	n.Wait(10 * time.Minute)
	expectRows(t, n.Run(), "up with 0 at 0s", "(up with 100 at 1m0s)", "(up with 70 at 11m0s)")
}

func TestABusySessionIsPublishedEveryFiveMinutes(t *testing.T) {
	n := collector(t)
	for range 10 {
		n.All().AnnounceAll(route.For(0, 1))
		n.Wait(time.Minute)
	}
	n.Wait(10 * time.Minute)
	expectRows(t, n.Run(), "up with 0 at 0s", "(up with 100 at 1m0s)", "(up with 100 at 11m0s)", "(up with 100 at 16m0s)")
}

func TestALostFeedIsUpAgainOnceUpdatesResume(t *testing.T) {
	n := collector(t)
	n.All().Signal(schemas.UpdateKind_UPDATE_KIND_FEED_DOWN)
	n.Wait(10 * time.Minute)
	n.All().AnnounceAll(route.For(0, 1))
	n.Wait(10 * time.Minute)
	expectRows(t, n.Run(), "up with 0 at 0s", "(up with 100 at 1m0s)", "feed_lost with 100 at 10m0s", "up with 100 at 21m0s")
}

func TestABMPSessionGivesItsReasonAndStatistics(t *testing.T) {
	n, peer := scenario.NewISP(t, scenario.Fra), scenario.FraPeer
	n.Load(peer, peer.Route(2).For(0, 100))
	n.Wait(10 * time.Minute)
	n.Send(peer, peer.Statistics(123))
	n.Wait(10 * time.Minute)
	n.Send(peer, peer.Shutdown("new line card"))
	n.Wait(10 * time.Minute)
	h := n.Run()
	expectRows(t, h, "up with 0 at 0s", "(up with 100 at 1m0s)", "(up with 100 at 11m0s)", "down with 100 at 20m0s", "(down with 0 at 21m0s)")
	rows := streamtest.Output(h, topics.Sessions)
	last := rows[len(rows)-1]
	if !strings.Contains(last.Reason, "new line card") || !slices.Equal(slices.Collect(maps.Values(last.Statistics)), []uint64{123}) {
		t.Errorf("the last row is %v", last)
	}
}
