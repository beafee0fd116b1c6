package tracker_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

var usual = scenario.Path(64510, 64512, scenario.OriginAS)

// collector returns three vantage points with the usual route to one prefix.
func collector(t *testing.T) *scenario.Collector {
	n := scenario.NewCollector(t, 3)
	n.All().Dump(usual.For(0, 1))
	n.Wait(time.Hour)
	return n
}

func TestWindowsCutUpdatesIntoEvents(t *testing.T) {
	for name, c := range map[string]struct {
		updates int
		pause   time.Duration
		want    []string
	}{
		"just inside the timeout":  {2, 70*time.Second - time.Microsecond, []string{"1 × 2 updates, continued false"}},
		"at the timeout":           {2, 70 * time.Second, []string{"2 × 1 updates, continued false"}},
		"at the convergence limit": {11, time.Minute, []string{"1 × 10 updates, continued false", "1 × 1 updates, continued true"}},
	} {
		t.Run(name, func(t *testing.T) {
			n := collector(t)
			for range c.updates {
				n.At(0).AnnounceAll(usual.For(0, 1))
				n.Wait(c.pause)
			}
			scenario.Expect(t, streamtest.Output(n.Finish(), topics.Events), func(e *schemas.Event) string {
				return fmt.Sprintf("%d updates, continued %t", e.Updates, e.Continued)
			}, c.want...)
		})
	}
}

func TestEventsAreClassifiedByTheirRouteVectors(t *testing.T) {
	const prefix, origin = "20.0.0.0/24", scenario.OriginAS
	for want, story := range map[string]func(*scenario.Collector){
		"distant equal":            func(n *scenario.Collector) { n.All().Announce(prefix, 64510, 64513, origin) },
		"distant better":           func(n *scenario.Collector) { n.All().Announce(prefix, 64510, origin) },
		"single_external equal":    func(n *scenario.Collector) { n.At(0).Announce(prefix, 64511, 64512, origin) },
		"multiple_external worse":  func(n *scenario.Collector) { n.First(2).Withdraw(prefix) },
		"reachability_loss worse":  func(n *scenario.Collector) { n.All().Withdraw(prefix) },
		"reachability_gain better": func(n *scenario.Collector) { n.At(0).Announce("30.0.0.0/24", 64510, origin) },
		"multiple_external mixed": func(n *scenario.Collector) {
			n.At(0).Withdraw(prefix)
			n.At(1).Announce(prefix, 64511, origin)
		},
	} {
		t.Run(want, func(t *testing.T) {
			n := collector(t)
			story(n)
			scenario.Expect(t, streamtest.Output(n.Finish(), topics.Events), func(e *schemas.Event) string {
				return fmt.Sprint(e.Category.Text(), " ", e.Transition.Text(), " of AS", e.OriginAs)
			}, "1 × "+want+" of AS64520")
		})
	}
}

func TestARouteThatComesBackIsATransientChange(t *testing.T) {
	n := collector(t)
	n.At(0).WithdrawAll(scenario.Prefixes(0, 1)...)
	n.Wait(time.Minute)
	n.At(0).AnnounceAll(usual.For(0, 1))
	events := streamtest.Output(n.Finish(), topics.Events)
	if len(events) != 1 || events[0].Category != schemas.Category_CATEGORY_DISTANT || len(events[0].Changes) != 1 || !events[0].Changes[0].Transient {
		t.Errorf("got %v", events)
	}
}
