package intercept_test

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/refdata"
	"github.com/needle-bgp/needle/internal/refdata/asrel"
	"github.com/needle-bgp/needle/internal/refdata/watchlist"
	"github.com/needle-bgp/needle/processors/alerts"
	"github.com/needle-bgp/needle/processors/anomaly"
	"github.com/needle-bgp/needle/processors/buddy"
	"github.com/needle-bgp/needle/processors/correlator"
	"github.com/needle-bgp/needle/processors/intercept"
	"github.com/needle-bgp/needle/processors/tracker"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

// The victim, AS1, buys from AS2. The attacker, AS6, buys from AS2 and AS4. The
// vantage points, AS11 to AS13, buy from AS4, and AS14 from AS2. AS n has 10.n.0.0/16.
const (
	relations = "2|1|-1\n2|3|-1\n2|6|-1\n4|6|-1\n2|4|0\n4|11|-1\n4|12|-1\n4|13|-1\n2|14|-1\n4|5|-1\n5|1|-1\n"
	victim    = "10.1.0.0/16"
	part      = "10.1.0.0/24"
)

type path = []uint32

var usual, detoured = path{4, 2, 1}, path{4, 6, 2, 1}

type options struct {
	partitions                            int
	restarts, related, unguarded, watched bool
}

type world struct {
	options
	*streamtest.Harness
	now stream.Time
}

func newWorld(t *testing.T, o options) *world {
	t.Helper()
	var data refdata.Data
	if o.related {
		file := filepath.Join(t.TempDir(), "as-rel")
		err := os.WriteFile(file, []byte(relations), 0o600)
		if err == nil {
			data.Relations, err = asrel.Read(file)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	if o.watched {
		var err error
		if data.Watch, err = watchlist.Parse(victim + ":\n  asn: 1\n  description: shop\n  ignoreMorespecifics: false\n"); err != nil {
			t.Fatal(err)
		}
	}
	cfg, watch := intercept.DefaultConfig(), anomaly.DefaultConfig()
	cfg.LiveTable, cfg.Suppress, watch.All = true, !o.unguarded, true
	w := &world{options: o, now: stream.TimeOf(time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC))}
	w.Harness = streamtest.New(t, max(o.partitions, 1),
		stream.NewStage("tracker", tracker.New(tracker.DefaultConfig(), tracker.Network{View: "auto"},
			anomaly.Observe(watch, buddy.DefaultConfig(), data), intercept.Observe(cfg, data))),
		stream.NewStage("intercept", intercept.New(cfg, data.Relations)),
		stream.NewStage("alerts", alerts.New(alerts.DefaultConfig(), correlator.DefaultConfig())))
	for as := uint32(11); as <= 14; as++ {
		w.send(as, &schemas.Update{Kind: schemas.UpdateKind_UPDATE_KIND_SESSION})
		w.send(as, &schemas.Update{Kind: schemas.UpdateKind_UPDATE_KIND_TABLE_START})
		baseline := map[uint32]path{1: {4, 2, 1, 1, 1}, 2: {2}, 3: {3}, 4: {4}, 5: {5}, 6: {6}}
		if as == 14 {
			baseline[1] = path{2, 1, 1, 1}
		}
		for origin := uint32(1); origin <= 6; origin++ {
			u := route(fmt.Sprintf("10.%d.0.0/16", origin), as, baseline[origin])
			u.Kind = schemas.UpdateKind_UPDATE_KIND_TABLE_ROUTES
			w.send(as, u)
		}
		w.send(as, &schemas.Update{Kind: schemas.UpdateKind_UPDATE_KIND_TABLE_END})
	}
	return w
}

func route(prefix string, monitor uint32, p path) *schemas.Update {
	u, nlri := &schemas.Update{Family: schemas.Family_FAMILY_IPV4}, bgp.AppendPrefix(nil, netip.MustParsePrefix(prefix))
	if p == nil {
		u.Withdrawn = nlri
	} else {
		u.Announced, u.Attributes = nlri, bgp.Route{Path: append(path{monitor}, p...), NextHop: netip.MustParseAddr("192.0.2.1")}.Attrs()
	}
	return u
}

func (w *world) send(as uint32, u *schemas.Update) {
	u.Session = &schemas.Session{Source: "test", Peer: fmt.Sprint("192.0.2.", as), PeerAs: as}
	streamtest.Push(w.Harness, topics.Updates, w.now, u)
}

func (w *world) wait(d time.Duration) {
	if w.restarts {
		w.Restart()
	}
	w.now = w.now.Add(d)
}

// announce gives the customers of AS4 a route, or with nil takes it away.
func (w *world) announce(prefix string, p path) {
	w.wait(time.Minute)
	for as := uint32(11); as <= 13; as++ {
		w.send(as, route(prefix, as, p))
	}
}

// rounds traces each path in turn from the customers of AS4. A 0 is a silent hop.
func (w *world) rounds(paths ...path) {
	for _, p := range paths {
		w.wait(10 * time.Minute)
		for as := uint32(11); as <= 13; as++ {
			w.trace(as, p)
		}
	}
}

func (w *world) trace(as uint32, p path) {
	t := &schemas.Traceroute{Vantage: fmt.Sprint(as), VantageAs: as, Destination: "10.1.0.1", Reached: p[len(p)-1] == 1}
	for i, n := range p {
		t.Hops = append(t.Hops, &schemas.Hop{Ttl: uint32(i + 1)})
		if n != 0 {
			t.Hops[i].Replies = []*schemas.Reply{{Address: fmt.Sprintf("10.%d.0.1", n)}}
		}
	}
	w.wait(time.Second)
	streamtest.Push(w.Harness, topics.Traceroutes, w.now, t)
}

func (w *world) results() ([]*schemas.Detour, []*schemas.Alert) {
	w.Drain()
	return streamtest.Output(w.Harness, topics.Detours), slices.DeleteFunc(streamtest.Output(w.Harness, topics.Alerts), func(a *schemas.Alert) bool {
		return a.Kind != schemas.AlertKind_ALERT_KIND_INTERCEPTION && a.Kind != schemas.AlertKind_ALERT_KIND_OUTAGE
	})
}

func TestAttacks(t *testing.T) {
	for name, c := range map[string]struct {
		prefix         string
		route, packets path
		related, late  bool
		method         schemas.DetourMethod
	}{
		"false origin":            {victim, path{4, 6}, detoured, false, false, schemas.DetourMethod_DETOUR_METHOD_FALSE_ORIGIN},
		"BGP lags":                {victim, path{4, 6}, detoured, false, true, schemas.DetourMethod_DETOUR_METHOD_FALSE_ORIGIN},
		"dropped":                 {victim, path{4, 6}, path{4, 6, 0, 0}, false, false, schemas.DetourMethod_DETOUR_METHOD_FALSE_ORIGIN},
		"dropped, BGP lags":       {victim, path{4, 6}, path{4, 6, 0, 0}, false, true, schemas.DetourMethod_DETOUR_METHOD_FALSE_ORIGIN},
		"false neighbour":         {victim, path{4, 6, 1}, detoured, false, false, schemas.DetourMethod_DETOUR_METHOD_FALSE_NEIGHBOUR},
		"more-specific":           {part, detoured, detoured, false, false, schemas.DetourMethod_DETOUR_METHOD_MORE_SPECIFIC},
		"more-specific, related":  {part, detoured, detoured, true, false, schemas.DetourMethod_DETOUR_METHOD_MORE_SPECIFIC},
		"more-specific, as own":   {part, path{4, 6}, detoured, false, false, schemas.DetourMethod_DETOUR_METHOD_MORE_SPECIFIC},
		"more-specific, adjacent": {part, path{4, 6, 1}, detoured, false, false, schemas.DetourMethod_DETOUR_METHOD_MORE_SPECIFIC},
		"valley":                  {victim, path{4, 6, 2, 1, 1, 1}, detoured, true, false, schemas.DetourMethod_DETOUR_METHOD_VALLEY},
	} {
		t.Run(name, func(t *testing.T) {
			play := func(o options) ([]*schemas.Detour, []*schemas.Alert) {
				o.related, o.watched = c.related, true
				w := newWorld(t, o)
				for range 2 { // A second attack is not flapping.
					w.rounds(usual, usual)
					if c.late {
						w.rounds(c.packets)
					}
					w.announce(c.prefix, c.route)
					w.rounds(c.packets, path{4, 0, 0, 0}, c.packets)
					w.announce(c.prefix, map[string]path{victim: {4, 2, 1, 1, 1}}[c.prefix])
					w.rounds(usual)
				}
				return w.results()
			}
			detours, raised := play(options{})
			kind := schemas.AlertKind_ALERT_KIND_INTERCEPTION
			if c.packets[len(c.packets)-1] == 0 {
				kind = schemas.AlertKind_ALERT_KIND_OUTAGE
			}
			if len(raised) != 4 {
				t.Fatalf("want two alerts, each raised and resolved; got %v of %v", raised, detours)
			}
			for i, a := range raised {
				if a.Kind != kind || !a.Watched || a.Suspects[0] != 6 || a.Prefix != c.prefix || a.Open != (i%2 == 0) || a.Id != raised[i/2*2].Id {
					t.Errorf("alert %d is %v", i, a)
				}
			}
			if d := detours[len(detours)-1]; d.Method != c.method || d.Open || d.Moved != 3 || d.Before[0].Text() != "11 4 2 1" {
				t.Errorf("the last detour is %v", d)
			}
			for _, o := range []options{{partitions: 5}, {partitions: 2, restarts: true}} {
				again, raisedAgain := play(o)
				if !equal(detours, again) || !equal(raised, raisedAgain) {
					t.Errorf("with %+v got %v, want %v", o, again, detours)
				}
			}
		})
	}
}

func equal[M proto.Message](a, b []M) bool {
	return slices.EqualFunc(a, b, func(x, y M) bool { return proto.Equal(x, y) })
}

func TestAttackInMidRound(t *testing.T) {
	w := newWorld(t, options{})
	w.rounds(usual, usual)
	w.wait(time.Minute)
	w.trace(11, usual)
	w.announce(part, detoured)
	w.wait(time.Minute)
	for _, as := range []uint32{12, 13, 11} {
		w.trace(as, detoured)
	}
	if detours, raised := w.results(); len(raised) != 1 || raised[0].Suspects[0] != 6 {
		t.Errorf("got %v of %v", raised, detours)
	}
}

func TestStrippedPrepending(t *testing.T) {
	for related, want := range map[bool]int{true: 2, false: 0} {
		w := newWorld(t, options{related: related})
		w.rounds(usual, usual)
		w.announce(victim, path{4, 3, 2, 1})
		w.rounds(path{4, 3, 2, 1}, usual)
		detours, raised := w.results()
		if len(raised) != want || related && (raised[0].Suspects[0] != 3 || detours[0].Method != schemas.DetourMethod_DETOUR_METHOD_STRIPPED_PREPENDING) {
			t.Errorf("related %v: got %v of %v", related, raised, detours)
		}
	}
}

func TestLawfulChangesAreUndetermined(t *testing.T) {
	for _, prefix := range []string{victim, part} {
		w := newWorld(t, options{related: true})
		w.rounds(usual, usual)
		w.announce(prefix, path{4, 5, 1})
		w.rounds(path{4, 5, 1}, path{4, 5, 1})
		detours, raised := w.results()
		if len(raised) > 0 || len(detours) != 2 || !slices.Equal(detours[0].Upstarts, path{5}) || detours[1].Open {
			t.Errorf("%s: got %v of %v", prefix, raised, detours)
		}
	}
}

func TestSuppression(t *testing.T) {
	for name, c := range map[string]struct {
		paths         []path
		with, without int
	}{
		"lost hops": {[]path{{4, 0, 1}, usual, {4, 0, 1}, usual}, 0, 2},
		"flapping":  {[]path{usual, {4, 5, 1}, usual, {4, 5, 1}, usual}, 1, 4},
		"loops":     {[]path{{4, 2, 3, 1}, {4, 2, 3, 2, 3, 1}}, 0, 1},
	} {
		for unguarded, want := range map[bool]int{false: c.with, true: c.without} {
			w := newWorld(t, options{unguarded: unguarded})
			w.rounds(c.paths...)
			detours, _ := w.results()
			if got := slices.DeleteFunc(detours, func(d *schemas.Detour) bool { return d.Version > 1 }); len(got) != want {
				t.Errorf("%s, unguarded %v: got %v, want %d", name, unguarded, got, want)
			}
		}
	}
}
