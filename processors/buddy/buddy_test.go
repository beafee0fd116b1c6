package buddy_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/rib"
	"github.com/needle-bgp/needle/processors/buddy"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

const (
	monitors = 8
	dawn     = stream.Time(1_700_000_000_000_000)
)

type scope func(netip.Prefix) (bool, *schemas.Watch)

func everything(netip.Prefix) (bool, *schemas.Watch) { return true, nil }

func watching(list netip.Prefix) scope {
	return func(p netip.Prefix) (bool, *schemas.Watch) {
		if !list.Contains(p.Addr()) {
			return false, nil
		}
		return true, &schemas.Watch{Prefix: list.String(), Group: "noc"}
	}
}

func stages(cfg buddy.Config, s scope) []*stream.Stage {
	return []*stream.Stage{
		stream.NewStage("tracker", func(t *stream.Task) {
			table := rib.New(t, rib.Network{Collector: true, ResendLimit: time.Minute})
			buddy.Observe(t, table, s, func() bool { return s != nil })
			table.Start()
		}),
		stream.NewStage("monitors", buddy.Monitors(cfg)),
		stream.NewStage("controller", buddy.Controller(cfg)),
	}
}

// world is some monitors, in AS 1 and up, that all hear the same paths.
type world struct {
	*streamtest.Harness
	now      stream.Time
	sessions []*schemas.Session
}

func newWorld(t *testing.T, cfg buddy.Config, partitions int, s scope) *world {
	w := &world{Harness: streamtest.New(t, partitions, stages(cfg, s)...), now: dawn}
	for i := range monitors {
		session := &schemas.Session{Source: "test", Peer: fmt.Sprint("192.0.2.", i+1), PeerAs: uint32(i + 1)}
		w.sessions = append(w.sessions, session)
		streamtest.Push(w.Harness, topics.Updates, w.now, &schemas.Update{Session: session, Kind: schemas.UpdateKind_UPDATE_KIND_SESSION})
	}
	return w
}

func block(i int) netip.Prefix { return netip.MustParsePrefix(fmt.Sprintf("10.%d.0.0/16", i)) }

// send announces a prefix at the first n monitors, or withdraws it given no path.
func (w *world) send(n int, p netip.Prefix, path ...uint32) {
	for _, s := range w.sessions[:n] {
		u := &schemas.Update{Session: s, Family: schemas.Family(bgp.FamilyOf(p.Addr())), Withdrawn: bgp.AppendPrefix(nil, p)}
		if path != nil {
			u.Announced, u.Withdrawn = u.Withdrawn, nil
			u.Attributes = bgp.Route{Path: append([]uint32{s.PeerAs}, path...)}.Attrs()
		}
		streamtest.Push(w.Harness, topics.Updates, w.now, u)
	}
}

// move gives the first count blocks a path at the first n monitors.
func (w *world) move(n, count int, path ...uint32) {
	for i := range count {
		w.send(n, block(i), path...)
	}
}

func (w *world) wait(d time.Duration) {
	w.now = w.now.Add(d)
	w.Advance(w.now)
}

func (w *world) verdicts() []*schemas.Anomaly {
	return streamtest.Output(w.Harness, topics.BuddyVerdicts)
}

func (w *world) expect(t *testing.T, want ...string) {
	t.Helper()
	var got []string
	for _, a := range w.verdicts() {
		b := a.Buddies
		text := fmt.Sprintf("%s %v %d/%d", a.Prefix, a.Suspects, b.Warned, b.Heard)
		for _, note := range []struct {
			word string
			on   bool
		}{{"trained", b.Trained > 0}, {fmt.Sprint("missed ", b.Missed), b.Missed > 0}, {"ended", !a.Open}, {"accepted", a.Accepted}} {
			if note.on {
				text += " " + note.word
			}
		}
		got = append(got, text)
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q\nwant %q", got, want)
	}
}

func TestColdStart(t *testing.T) {
	victim, part := block(0), netip.MustParsePrefix("10.0.1.0/24")
	hijack := func(w *world) { w.send(monitors, victim, 30, 666) }
	const raised = "10.0.0.0/16 [666 30] 8/8"
	for name, c := range map[string]struct {
		scope scope
		play  func(*world)
		want  []string
	}{
		"a hijack":             {everything, hijack, []string{raised}},
		"nothing is watched":   {nil, hijack, nil},
		"something else is":    {watching(block(1)), hijack, nil},
		"a more-specific":      {everything, func(w *world) { w.send(monitors, part, 30, 666) }, []string{"10.0.1.0/24 [666 30] 8/8"}},
		"the owner's own":      {everything, func(w *world) { w.send(monitors, part, 20, 100) }, nil},
		"a leak":               {everything, func(w *world) { w.send(monitors, victim, 30, 666, 20, 100) }, []string{"10.0.0.0/16 [666 30 100 20] 8/8"}},
		"poisoning":            {everything, func(w *world) { w.send(monitors, victim, 20, 20, 100, 7, 100) }, nil},
		"two warnings":         {everything, func(w *world) { w.send(2, victim, 30, 666) }, nil},
		"one, on a watch list": {watching(victim), func(w *world) { w.send(1, victim, 30, 666) }, []string{"10.0.0.0/16 [666 30 1] 1/1"}},
		"no buddies":           {everything, func(w *world) { w.send(monitors, block(9), 31, 666) }, nil},
		"siblings as buddies":  {everything, func(w *world) { w.send(monitors, block(8), 30, 666) }, []string{"10.8.0.0/16 [666 30] 8/8"}},
		"siblings follow": {everything, func(w *world) {
			w.send(monitors, block(8), 30, 20, 101)
			w.move(monitors, 4, 30, 20, 100)
		}, nil},
		"buddies follow in time": {everything, func(w *world) {
			w.send(monitors, victim, 30, 100)
			w.wait(40 * time.Second)
			w.move(monitors, 4, 30, 100)
		}, nil},
		"a quarter is not enough": {watching(victim), func(w *world) {
			w.send(monitors, victim, 30, 100)
			w.move(monitors, 4, 30, 100)
			w.send(2, victim, 30, 666)
		}, nil},
		"monitors are fooled": {watching(victim), func(w *world) {
			hijack(w)
			w.move(3, 4, 30, 666)
		}, []string{"10.0.0.0/16 [666 30] 5/8 missed 3"}},
		"monitors without buddies abstain": {everything, func(w *world) {
			w.send(3, block(10), 22, 103)
			w.wait(5 * time.Minute)
			w.send(monitors, netip.MustParsePrefix("10.10.1.0/24"), 30, 666)
		}, []string{"10.10.1.0/24 [666 30] 3/3 missed 5"}},
		"it spreads": {everything, func(w *world) {
			w.send(3, victim, 30, 666)
			w.wait(time.Minute)
			hijack(w)
		}, []string{"10.0.0.0/16 [666 30] 3/3", raised}},
		"it is undone": {everything, func(w *world) {
			hijack(w)
			w.wait(time.Minute)
			w.send(4, victim)
			w.send(monitors, victim, 20, 100)
		}, []string{raised, raised + " ended"}},
		"it lasts, and both paths are good": {everything, func(w *world) {
			hijack(w)
			w.wait(2 * time.Hour)
			w.send(monitors, victim, 20, 100)
			w.wait(time.Minute)
			hijack(w)
		}, []string{raised, raised + " ended accepted"}},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, buddy.DefaultConfig(), 3, c.scope)
			w.move(monitors, 4, 20, 100)
			w.send(monitors, block(8), 20, 101)
			w.send(monitors, block(9), 21, 102)
			w.wait(5 * time.Minute)
			c.play(w)
			w.wait(42 * time.Second)
			w.expect(t, c.want...)
		})
	}
}

// The origin's prefixes are hijacked together, which fools the cold start.
// Trained buddies include the prefixes of other ASes, and those stay behind.
func TestTrainingOutlastsRestartsAndInputs(t *testing.T) {
	for name, s := range map[string]scope{"from the log": everything, "watched": watching(block(0))} {
		for rounds, want := range map[int][]string{5: nil, 14: {"10.0.0.0/16 [666 30] 8/8 trained"}} {
			t.Run(fmt.Sprint(name, rounds), func(t *testing.T) {
				w := newWorld(t, buddy.DefaultConfig(), 3, s)
				together := func(via uint32) {
					for i := range 40 {
						w.send(monitors, block(i), via, 20, 100+uint32(i/2))
					}
					w.wait(10 * time.Minute)
				}
				for i := range rounds {
					together(50 + uint32(i%2))
				}
				w.Drain()
				w.Restart()
				w.now = dawn.Add(-24 * time.Hour)
				together(52)
				w.move(monitors, 2, 30, 666)
				w.wait(time.Minute)
				want := want
				if want != nil && name == "from the log" {
					want = append(want, "10.1.0.0/16 [666 30] 8/8 trained")
				}
				w.expect(t, want...)
			})
		}
	}
}

func TestBurstsSpareOnlyWatchedPrefixes(t *testing.T) {
	cfg := buddy.DefaultConfig()
	cfg.Burst = 20
	w := newWorld(t, cfg, 1, func(p netip.Prefix) (bool, *schemas.Watch) {
		_, watch := watching(block(0))(p)
		return true, watch
	})
	w.move(monitors, 30, 20, 100)
	w.wait(5 * time.Minute)
	for i := range 25 {
		w.send(monitors, block(100+i), 21, 101)
	}
	for i := range 2 {
		w.send(monitors, block(i), 30, 666)
	}
	w.wait(time.Minute)
	w.expect(t, "10.0.0.0/16 [666 30] 8/8")
}

func TestStoredStateStopsGrowing(t *testing.T) {
	cfg := buddy.DefaultConfig()
	cfg.History = 200
	w := newWorld(t, cfg, 1, everything)
	var keys []int
	for i := range 60 {
		w.move(monitors, 64, 20+uint32(i%2), 100)
		w.wait(5 * time.Minute)
		keys = append(keys, w.Save())
	}
	if keys[59] > keys[20] {
		t.Errorf("the number of stored keys went %v", keys)
	}
}

// churn plays random changes, and returns every version of every verdict.
func churn(t *testing.T, seed uint64, partitions int, restart bool) []string {
	cfg := buddy.DefaultConfig()
	cfg.Skewers, cfg.Candidates, cfg.CandidateASes, cfg.PerSkewer, cfg.BuddyASes, cfg.SharedHops = 3, 3, 1, 2, 2, 2
	cfg.History, cfg.Burst, cfg.AcceptAfter = 300, 45, 10*time.Minute
	w := newWorld(t, cfg, partitions, func(p netip.Prefix) (bool, *schemas.Watch) {
		_, watch := watching(netip.MustParsePrefix("10.0.0.0/14"))(p)
		return p != block(7), watch
	})
	prefixes := []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("2001:db8::/32"), netip.MustParsePrefix("2001:db8::/48")}
	for i := range 12 {
		prefixes = append(prefixes, block(i), netip.PrefixFrom(block(i).Addr(), 24))
	}
	rng := rand.New(rand.NewPCG(seed, 0))
	for step := range 400 {
		n, via, i := 1+rng.IntN(monitors), 20+rng.Uint32N(3), rng.IntN(len(prefixes))
		switch rng.IntN(4) {
		case 0:
			w.send(n, prefixes[i])
		case 1:
			w.send(n, prefixes[i], via, 600+rng.Uint32N(20))
		default:
			for j := i % 3; j < len(prefixes); j += 3 {
				if rng.IntN(8) > 0 {
					w.send(n, prefixes[j], via, 40+uint32(j%3), 100+uint32(j%6))
				}
			}
		}
		pause := []time.Duration{0, time.Microsecond, time.Second, 41 * time.Second, 2 * time.Minute}[rng.IntN(5)]
		if pause > 0 && rng.IntN(8) == 0 && restart {
			w.Restart()
		}
		if w.now = w.now.Add(pause); rng.IntN(4) == 0 {
			w.now = w.now.Next(time.Second)
		}
		if step == 250 {
			w.Drain()
			w.now = dawn.Add(-time.Hour)
		}
	}
	w.Drain()
	var rows []string
	for _, a := range w.verdicts() {
		rows = append(rows, a.String())
	}
	slices.Sort(rows)
	return rows
}

func TestResultsDependOnlyOnTheInput(t *testing.T) {
	var all strings.Builder
	for seed := range uint64(4) {
		want := churn(t, seed, 1, false)
		fmt.Fprint(&all, want)
		for _, partitions := range []int{1, 3, 8} {
			if got := churn(t, seed, partitions, true); !slices.Equal(got, want) {
				i := 0
				for i < min(len(got), len(want))-1 && got[i] == want[i] {
					i++
				}
				t.Fatalf("seed %d, %d partitions: %d verdicts, want %d\ngot  %s\nwant %s", seed, partitions, len(got), len(want), got[i], want[i])
			}
		}
	}
	for _, field := range []string{"trained:", "missed:", "accepted:", "watch:", "2001:"} {
		if !strings.Contains(all.String(), field) {
			t.Errorf("no random input led to a verdict with %s", field)
		}
	}
}
