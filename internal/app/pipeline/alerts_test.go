package pipeline_test

import (
	"cmp"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/refdata"
	"github.com/needle-bgp/needle/internal/refdata/asrel"
	"github.com/needle-bgp/needle/internal/refdata/rpki"
	"github.com/needle-bgp/needle/internal/refdata/watchlist"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

const (
	owner, upstream, thief, thiefUpstream = 64500, 64501, 64666, 64502
	vantagePoints                         = 6
	ownedList                             = "10.1.0.0/22:\n  asn: 64500\n  description: ours\n  group: noc\n"
)

// internet is a collector whose peers all reach the owner through one upstream.
type internet struct {
	*testing.T
	h        *streamtest.Harness
	restarts bool
	now      stream.Time
}

// onEveryRuntime plays a story whole on one partition, and with restarts on three,
// and returns the final version of its alerts of warning or above.
func onEveryRuntime(t *testing.T, cfg config.Config, story func(*internet)) []*schemas.Alert {
	t.Helper()
	var results [][]*schemas.Alert
	for _, partitions := range []int{1, 3} {
		n := &internet{T: t, h: start(t, cfg, partitions), restarts: partitions > 1, now: stream.TimeOf(time.Date(2024, 1, 1, 0, 0, 0, 0, time.UTC))}
		n.dump()
		story(n)
		n.h.Drain()
		last := map[string]*schemas.Alert{}
		for _, a := range streamtest.Output(n.h, topics.Alerts) {
			last[a.Id] = a
		}
		var alerts []*schemas.Alert
		for _, a := range last {
			if a.Severity > schemas.Severity_SEVERITY_INFO {
				alerts = append(alerts, a)
			}
		}
		slices.SortFunc(alerts, func(a, b *schemas.Alert) int {
			return slices.Compare([]byte(fmt.Sprint(a.Raised, a.Id)), []byte(fmt.Sprint(b.Raised, b.Id)))
		})
		results = append(results, alerts)
	}
	if a, b := encode(t, results[0]), encode(t, results[1]); !slices.Equal(a, b) {
		t.Errorf("alerts depend on the runtime:\n%v\n%v", results[0], results[1])
	}
	return results[0]
}

func vantage(i int) *schemas.Session {
	return &schemas.Session{Source: "collector", Peer: fmt.Sprint("192.0.2.", i+1), PeerAs: uint32(65001 + i), LocalAs: 64999}
}

func (n *internet) send(peer int, kind schemas.UpdateKind, prefix string, path ...uint32) {
	u := &schemas.Update{Session: vantage(peer), Kind: kind, Family: schemas.Family_FAMILY_IPV4}
	if prefix != "" {
		if u.Withdrawn = bgp.AppendPrefix(nil, netip.MustParsePrefix(prefix)); path != nil {
			route := bgp.Route{Path: append([]uint32{u.Session.PeerAs}, path...), NextHop: netip.MustParseAddr(u.Session.Peer)}
			u.Announced, u.Withdrawn, u.Attributes = u.Withdrawn, nil, route.Attrs()
		}
	}
	streamtest.Push(n.h, topics.Updates, n.now, u)
}

func (n *internet) dump() {
	for peer := range vantagePoints {
		n.send(peer, schemas.UpdateKind_UPDATE_KIND_SESSION, "")
	}
	for peer := range vantagePoints {
		n.send(peer, schemas.UpdateKind_UPDATE_KIND_TABLE_START, "")
		for i := range 4 {
			n.send(peer, schemas.UpdateKind_UPDATE_KIND_TABLE_ROUTES, fmt.Sprintf("10.1.%d.0/22", 4*i), upstream, owner)
		}
		for i := range 60 {
			n.send(peer, schemas.UpdateKind_UPDATE_KIND_TABLE_ROUTES, fmt.Sprintf("10.%d.0.0/20", 10+i), upstream, uint32(64300+i))
		}
		n.send(peer, schemas.UpdateKind_UPDATE_KIND_TABLE_ROUTES, "10.2.0.0/20", thiefUpstream, 64400)
		n.send(peer, schemas.UpdateKind_UPDATE_KIND_TABLE_END, "")
	}
	n.wait(15 * time.Minute)
}

func (n *internet) wait(d time.Duration) {
	if n.restarts {
		n.h.Restart()
	}
	n.now = n.now.Add(d)
	n.h.Advance(n.now)
}

// route has the first few peers announce a prefix, or withdraw it if there is no path.
func (n *internet) route(peers int, prefix string, path ...uint32) {
	for peer := range peers {
		n.send(peer, schemas.UpdateKind_UPDATE_KIND_ROUTES, prefix, path...)
	}
}

func (n *internet) publish(data refdata.Data) {
	for _, record := range refdata.Records(data) {
		streamtest.Push(n.h, topics.References, n.now, record)
	}
}

func mustParse(t *testing.T, list string) *watchlist.List {
	t.Helper()
	parsed, err := watchlist.Parse(list)
	if err != nil {
		t.Fatal(err)
	}
	return parsed
}

func TestAlerts(t *testing.T) {
	const stranger = 64400 // owns 10.2.0.0/20
	for name, c := range map[string]struct {
		list  string
		all   bool
		story func(*internet)
		want  []string
	}{
		"a wrong origin on a more-specific is critical at once, and ends with its last route": {list: ownedList, story: func(n *internet) {
			n.route(4, "10.1.1.0/24", thiefUpstream, thief)
			n.wait(3 * time.Minute)
			n.route(4, "10.1.1.0/24")
		}, want: []string{"critical hijack 10.1.1.0/24 AS64666 by 4 after 0s for 3m0s"}},

		"a problem that comes straight back is the same alert": {list: ownedList, story: func(n *internet) {
			for range 12 {
				n.route(1, "10.1.0.0/22", thiefUpstream, thief)
				n.wait(time.Minute)
				n.route(1, "10.1.0.0/22", upstream, owner)
				n.wait(time.Minute)
			}
		}, want: []string{"critical hijack 10.1.0.0/22 AS64666 by 1 after 0s for 23m0s"}},

		"the owner's own more-specific is a warning": {list: ownedList, story: func(n *internet) {
			n.route(vantagePoints, "10.1.1.0/24", upstream, owner)
			n.wait(2 * time.Minute)
		}, want: []string{"warning more_specific 10.1.1.0/24 AS64500 by 6 after 0s"}},

		"a forged origin turns critical when the buddies stay": {list: ownedList, story: func(n *internet) {
			n.route(4, "10.1.0.0/22", thiefUpstream, thief, owner)
			n.wait(2 * time.Minute)
		}, want: []string{"critical forged_path 10.1.0.0/22 AS64666 by 4 after 41s"}},

		"the owner's poisoning is nothing": {list: ownedList, story: func(n *internet) {
			n.route(vantagePoints, "10.1.0.0/22", upstream, owner, thief, owner)
			n.wait(2 * time.Minute)
		}},

		"visibility takes half of the monitors": {list: ownedList, story: func(n *internet) {
			n.route(2, "10.1.0.0/22")
			n.wait(time.Minute)
			n.route(4, "10.1.0.0/22")
			n.wait(time.Minute)
			n.route(4, "10.1.0.0/22", upstream, owner)
		}, want: []string{"critical visibility 10.1.0.0/22 AS64500 by 4 after 0s for 1m0s"}},

		"a path rule": {list: ownedList + "  path:\n    notMatch: \",64501,\"\n    matchDescription: off our upstream\n", story: func(n *internet) {
			n.route(1, "10.1.0.0/22", owner)
			n.wait(time.Minute)
		}, want: []string{"warning policy 10.1.0.0/22 AS64500 by 1 after 0s"}},

		"a watched AS has an unlisted prefix, then an unlisted upstream": {list: ownedList + "options:\n  monitorASns:\n    64400:\n      upstreams: [64502]\n", story: func(n *internet) {
			n.route(3, "10.2.0.0/20", upstream, stranger)
			n.wait(2 * time.Minute)
		}, want: []string{"warning policy 10.2.0.0/20 AS64400 by 6 after 0s", "warning policy 10.2.0.0/20 AS64501 by 3 after 0s"}},

		"a valley": {list: ownedList, story: func(n *internet) {
			name := filepath.Join(n.TempDir(), "as-rel.txt")
			err := os.WriteFile(name, []byte("64501|64500|-1\n64501|64666|-1\n64502|64666|-1\n"), 0o600)
			relations, readErr := asrel.Read(name)
			if err := cmp.Or(err, readErr); err != nil {
				n.Fatal(err)
			}
			n.publish(refdata.Data{Relations: relations})
			n.wait(time.Minute)
			n.route(4, "10.1.0.0/22", thiefUpstream, thief, upstream, owner)
			n.wait(2 * time.Minute)
		}, want: []string{"warning leak 10.1.0.0/22 AS64666 by 4 after 0s"}},

		"a list that arrives late judges the routes already there": {story: func(n *internet) {
			n.publish(refdata.Data{Watch: mustParse(n.T, "10.2.0.0/20:\n  asn: 64500\n")})
			n.wait(time.Minute)
			n.publish(refdata.Data{Watch: mustParse(n.T, fmt.Sprint("10.2.0.0/20:\n  asn: ", stranger, "\n"))})
			n.wait(time.Minute)
		}, want: []string{"critical hijack 10.2.0.0/20 AS64400 by 6 after 0s for 1m0s"}},

		"a new ROA makes a route invalid": {list: ownedList, story: func(n *internet) {
			vrp, err := rpki.NewVRP(netip.MustParsePrefix("10.1.0.0/22"), 22, stranger)
			if err != nil {
				n.Fatal(err)
			}
			n.publish(refdata.Data{RPKI: rpki.New([]rpki.VRP{vrp}, nil)})
			n.wait(time.Minute)
		}, want: []string{"warning rpki_invalid 10.1.0.0/22 AS64500 by 6 after 0s"}},

		"with no list, a new origin needs three monitors and no tie to the owner": {all: true, story: func(n *internet) {
			n.route(2, "10.1.4.0/22", thiefUpstream, 64401)
			n.route(vantagePoints, "10.1.9.0/24", upstream, owner, 64402)
			n.route(3, "10.1.12.0/22", thiefUpstream, 64403)
			n.wait(2 * time.Minute)
		}, want: []string{"warning hijack 10.1.12.0/22 AS64403 by 3 after 1s"}},

		"a mass mis-origination is one alert": {all: true, story: func(n *internet) {
			for i := range 60 {
				n.route(4, fmt.Sprintf("10.%d.0.0/20", 10+i), thiefUpstream, 64404)
			}
			n.wait(2 * time.Minute)
		}, want: []string{"critical misorigination  AS64404 by 4 after 1s"}},

		"a source that goes quiet": {story: func(n *internet) {
			n.wait(time.Hour)
			n.route(1, "10.1.0.0/22", upstream, upstream, owner)
			n.wait(10 * time.Minute)
		}, want: []string{"warning silent_feed   by 0 after 30m10s for 1h16m10s"}},
	} {
		t.Run(name, func(t *testing.T) {
			cfg := config.Default()
			if cfg.Anomalies.All = c.all; c.list != "" {
				cfg.Reference.Watch = mustParse(t, c.list)
			}
			var got []string
			for _, a := range onEveryRuntime(t, cfg, c.story) {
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
