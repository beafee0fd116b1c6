package alerts_test

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/refdata"
	"github.com/needle-bgp/needle/internal/refdata/rpki"
	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

const (
	owner, upstream, stranger = scenario.Owner, scenario.Upstream, scenario.Stranger
	thief, thiefUpstream      = scenario.Thief, scenario.ThiefUpstream
)

// valley makes the thief a customer of both upstreams.
const valley = "64501|64500|-1\n64501|64666|-1\n64502|64666|-1\n"

// sent returns the last version of the alerts of warning or above, as they were raised.
func sent(h *streamtest.Harness) []*schemas.Alert {
	alerts := slices.DeleteFunc(scenario.Latest(h, topics.Alerts), func(a *schemas.Alert) bool { return a.Severity <= schemas.Severity_SEVERITY_INFO })
	slices.SortFunc(alerts, func(a, b *schemas.Alert) int { return cmp.Or(cmp.Compare(a.Raised, b.Raised), cmp.Compare(a.Id, b.Id)) })
	return alerts
}

func TestAlerts(t *testing.T) {
	for name, c := range map[string]struct {
		list  string
		all   bool
		story func(*testing.T, *scenario.Collector)
		want  []string
	}{
		"a wrong origin on a more-specific is critical at once, and ends with its last route": {list: scenario.OwnerList, story: func(_ *testing.T, n *scenario.Collector) {
			n.First(4).Announce("10.1.1.0/24", thiefUpstream, thief)
			n.Wait(3 * time.Minute)
			n.First(4).Withdraw("10.1.1.0/24")
		}, want: []string{"critical hijack 10.1.1.0/24 AS64666 by 4 after 0s for 3m0s"}},

		"a problem that comes straight back is the same alert": {list: scenario.OwnerList, story: func(_ *testing.T, n *scenario.Collector) {
			for range 12 {
				n.First(1).Announce("10.1.0.0/22", thiefUpstream, thief)
				n.Wait(time.Minute)
				n.First(1).Announce("10.1.0.0/22", upstream, owner)
				n.Wait(time.Minute)
			}
		}, want: []string{"critical hijack 10.1.0.0/22 AS64666 by 1 after 0s for 23m0s"}},

		"the owner's own more-specific is a warning": {list: scenario.OwnerList, story: func(_ *testing.T, n *scenario.Collector) {
			n.All().Announce("10.1.1.0/24", upstream, owner)
			n.Wait(2 * time.Minute)
		}, want: []string{"warning more_specific 10.1.1.0/24 AS64500 by 6 after 1s"}},

		"a forged origin turns critical when it lasts and the buddies stay": {list: scenario.OwnerList, story: func(_ *testing.T, n *scenario.Collector) {
			n.First(4).Announce("10.1.0.0/22", thiefUpstream, thief, owner)
			n.Wait(2 * time.Minute)
		}, want: []string{"critical forged_path 10.1.0.0/22 AS64666 by 4 after 46s"}},

		"a forged link in the dump does not vouch for itself": {list: scenario.OwnerList + "10.3.0.0/22:\n  asn: 64500\n", story: func(_ *testing.T, n *scenario.Collector) {
			n.First(4).Load(scenario.Path(thiefUpstream, thief, owner).To(netip.MustParsePrefix("10.1.1.0/24")))
			n.Wait(12 * time.Minute)
			n.First(4).Announce("10.3.0.0/22", thiefUpstream, thief, owner)
			n.Wait(10 * time.Second)
		}, want: []string{"critical forged_path 10.1.1.0/24 AS64666 by 4 after 46s", "warning forged_path 10.3.0.0/22 AS64666 by 4 after 1s"}},

		"the owner's poisoning is nothing": {list: scenario.OwnerList, story: func(_ *testing.T, n *scenario.Collector) {
			n.All().Announce("10.1.0.0/22", upstream, owner, thief, owner)
			n.Wait(2 * time.Minute)
		}},

		"visibility takes half of the monitors": {list: scenario.OwnerList, story: func(_ *testing.T, n *scenario.Collector) {
			n.First(2).Withdraw("10.1.0.0/22")
			n.Wait(time.Minute)
			n.First(4).Withdraw("10.1.0.0/22")
			n.Wait(time.Minute)
			n.First(4).Announce("10.1.0.0/22", upstream, owner)
		}, want: []string{"critical visibility 10.1.0.0/22 AS64500 by 4 after 0s for 1m0s"}},

		"a path rule": {list: scenario.OwnerList + "  path:\n    notMatch: \",64501,\"\n    matchDescription: off our upstream\n", story: func(_ *testing.T, n *scenario.Collector) {
			n.First(1).Announce("10.1.0.0/22", owner)
			n.Wait(time.Minute)
		}, want: []string{"warning policy 10.1.0.0/22 AS64500 by 1 after 0s"}},

		"a watched AS has an unlisted prefix, then an unlisted upstream": {list: scenario.OwnerList + "options:\n  monitorASns:\n    64400:\n      upstreams: [64502]\n", story: func(_ *testing.T, n *scenario.Collector) {
			n.First(3).Announce("10.2.0.0/20", upstream, stranger)
			n.Wait(2 * time.Minute)
		}, want: []string{"warning policy 10.2.0.0/20 AS64400 by 6 after 0s", "warning policy 10.2.0.0/20 AS64501 by 3 after 0s"}},

		"a valley": {list: scenario.OwnerList, story: func(t *testing.T, n *scenario.Collector) {
			n.Reference(refdata.Data{Relations: scenario.Relations(t, valley)})
			n.Wait(time.Minute)
			n.First(4).Announce("10.1.0.0/22", thiefUpstream, thief, upstream, owner)
			n.Wait(2 * time.Minute)
		}, want: []string{"warning leak 10.1.0.0/22 AS64666 by 4 after 1s"}},

		"a list that arrives late judges the routes already there": {story: func(t *testing.T, n *scenario.Collector) {
			n.Reference(refdata.Data{Watch: scenario.WatchList(t, "10.2.0.0/20:\n  asn: 64500\n")})
			n.Wait(time.Minute)
			n.Reference(refdata.Data{Watch: scenario.WatchList(t, fmt.Sprint("10.2.0.0/20:\n  asn: ", stranger, "\n"))})
			n.Wait(time.Minute)
		}, want: []string{"critical hijack 10.2.0.0/20 AS64400 by 6 after 0s for 1m0s"}},

		"a new ROA makes a route invalid": {list: scenario.OwnerList, story: func(t *testing.T, n *scenario.Collector) {
			n.Reference(refdata.Data{RPKI: rpki.New([]rpki.VRP{scenario.ROA(t, "10.1.0.0/22", stranger)}, nil)})
			n.Wait(time.Minute)
		}, want: []string{"warning rpki_invalid 10.1.0.0/22 AS64500 by 6 after 0s"}},

		"with no list, a new origin needs three monitors and no tie to the owner": {all: true, story: func(_ *testing.T, n *scenario.Collector) {
			n.First(2).Announce("10.1.4.0/22", thiefUpstream, 64401)
			n.All().Announce("10.1.9.0/24", upstream, owner, 64402)
			n.First(3).Announce("10.1.12.0/22", thiefUpstream, 64403)
			n.Wait(2 * time.Minute)
		}, want: []string{"warning hijack 10.1.12.0/22 AS64403 by 3 after 41s"}},

		"with no list, RPKI makes a new origin a warning at once": {all: true, story: func(t *testing.T, n *scenario.Collector) {
			n.Reference(refdata.Data{RPKI: rpki.New([]rpki.VRP{scenario.ROA(t, "10.1.4.0/22", owner)}, nil)})
			n.Wait(time.Minute)
			n.First(3).Announce("10.1.4.0/22", thiefUpstream, 64402)
			n.Wait(2 * time.Minute)
		}, want: []string{"warning hijack 10.1.4.0/22 AS64402 by 3 after 1s"}},

		"with no list, a link to the owner on another prefix is a tie": {all: true, story: func(_ *testing.T, n *scenario.Collector) {
			n.All().Announce("10.99.0.0/20", upstream, 64403, owner)
			n.Wait(20 * time.Minute)
			n.First(3).Announce("10.1.12.0/22", thiefUpstream, 64403)
			n.Wait(2 * time.Minute)
		}},

		"with no list, a valley alone is no warning": {story: func(t *testing.T, n *scenario.Collector) {
			n.Reference(refdata.Data{Relations: scenario.Relations(t, valley)})
			n.Wait(time.Minute)
			n.First(4).Announce("10.1.0.0/22", thiefUpstream, thief, upstream, owner)
			n.Wait(2 * time.Minute)
		}},

		"a mass mis-origination is one alert": {all: true, story: func(_ *testing.T, n *scenario.Collector) {
			for i := range 60 {
				n.First(4).Announce(fmt.Sprintf("10.%d.0.0/20", 10+i), thiefUpstream, 64404)
			}
			n.Wait(2 * time.Minute)
		}, want: []string{"critical misorigination  AS64404 by 4 after 1s"}},

		"a source that goes quiet": {story: func(_ *testing.T, n *scenario.Collector) {
			n.Wait(time.Hour)
			n.First(1).Announce("10.1.0.0/22", upstream, upstream, owner)
			n.Wait(10 * time.Minute)
		}, want: []string{"warning silent_feed   by 0 after 30m10s for 1h16m10s"}},
	} {
		t.Run(name, func(t *testing.T) {
			n := scenario.NewInternet(t)
			n.Config.Anomalies.All = c.all
			if c.list != "" {
				n.Config.Reference.Watch = scenario.WatchList(t, c.list)
			}
			c.story(t, n)
			var got []string
			for _, a := range sent(n.Finish()) {
				suspect, start := "", stream.Time(a.Start)
				if len(a.Suspects) > 0 {
					suspect = fmt.Sprint("AS", a.Suspects[0])
				}
				text := fmt.Sprintf("%s %s %s %s by %d after %v", a.Severity.Text(), a.Kind.Text(), a.Prefix, suspect, a.Monitors, stream.Time(a.Raised).Sub(start).Round(time.Second))
				if !a.Open {
					text += fmt.Sprint(" for ", stream.Time(a.End).Sub(start).Round(time.Second))
				}
				got = append(got, text)
			}
			if !slices.Equal(got, c.want) {
				t.Errorf("got  %q\nwant %q", got, c.want)
			}
		})
	}
}
