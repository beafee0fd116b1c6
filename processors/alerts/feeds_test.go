package alerts_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

// chatter has the first vantage point send an update every five minutes.
func chatter(n *scenario.Collector, d time.Duration) {
	for end := n.Now.Add(d); n.Now < end; n.Wait(5 * time.Minute) {
		n.At(0).Announce("192.0.2.0/24", 64501, 64500)
	}
}

func TestSilentFeeds(t *testing.T) {
	const (
		feedDown = schemas.UpdateKind_UPDATE_KIND_FEED_DOWN
		week     = 7 * 24 * time.Hour
	)
	for name, c := range map[string]struct {
		story func(*scenario.Collector)
		want  []string
	}{
		"each pause is resolved although a peer stays away": {func(n *scenario.Collector) {
			n.At(2).Signal(feedDown)
			for range 2 {
				chatter(n, 20*time.Minute)
				n.Wait(time.Hour)
			}
			chatter(n, 20*time.Minute)
		}, []string{"1 × info open", "2 × warning resolved"}},

		"a source that comes back with fewer peers is resolved": {func(n *scenario.Collector) {
			n.All().Signal(feedDown)
			n.Wait(20 * time.Minute)
			chatter(n, 20*time.Minute)
		}, []string{"1 × info open", "1 × warning resolved"}},

		"a source whose sessions all go down is not silent": {func(n *scenario.Collector) {
			n.Wait(time.Hour)
			n.All().Signal(schemas.UpdateKind_UPDATE_KIND_PEER_DOWN)
			n.Wait(time.Hour)
			n.Traffic(&schemas.Traffic{})
		}, []string{"1 × warning resolved"}},

		"a lost source is waited for": {func(n *scenario.Collector) {
			n.All().Signal(feedDown)
			n.Wait(week - time.Hour)
			n.Traffic(&schemas.Traffic{})
		}, []string{"1 × warning open"}},

		"and forgotten after a week": {func(n *scenario.Collector) {
			n.All().Signal(feedDown)
			n.Wait(week + time.Hour)
			n.Traffic(&schemas.Traffic{})
		}, []string{"1 × warning resolved"}},

		"silence counts from the start of the range": {func(n *scenario.Collector) {
			n.Wait(2 * time.Hour)
			n.Config.Alerts.From = n.Now
			chatter(n, 20*time.Minute)
			n.Wait(time.Hour)
			n.Traffic(&schemas.Traffic{})
		}, []string{"1 × warning open"}},
	} {
		t.Run(name, func(t *testing.T) {
			n := scenario.NewCollector(t, 3)
			chatter(n, 5*time.Minute)
			c.story(n)
			alerts := slices.DeleteFunc(scenario.Latest(n.Finish(), topics.Alerts), func(a *schemas.Alert) bool {
				return a.Kind != schemas.AlertKind_ALERT_KIND_SILENT_FEED
			})
			scenario.Expect(t, alerts, func(a *schemas.Alert) string {
				return fmt.Sprint(a.Severity.Text(), " ", a.State())
			}, c.want...)
		})
	}
}

// On Kafka the processors are not told where a range begins.
func TestUpdatesBeforeTheRangeShowThatASourceIsAlive(t *testing.T) {
	n := scenario.NewCollector(t, 3)
	chatter(n, 2*time.Hour)
	for _, r := range n.Records {
		if u, ok := r.Value.(*schemas.Update); ok && u.Kind == schemas.UpdateKind_UPDATE_KIND_ROUTES {
			u.Kind, u.BeforeRange = schemas.UpdateKind_UPDATE_KIND_TABLE_ROUTES, true
		}
	}
	chatter(n, 20*time.Minute)
	h := n.Finish()
	if alerts := scenario.Latest(h, topics.Alerts); len(alerts) > 0 {
		t.Errorf("got %v", alerts)
	}
	if bins := streamtest.Output(h, topics.Bins); len(bins) != 4 {
		t.Errorf("want a bin for each of the 4 updates in the range, got %v", bins)
	}
}
