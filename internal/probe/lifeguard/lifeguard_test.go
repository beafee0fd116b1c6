package lifeguard_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/probe/lifeguard"
	"github.com/needle-bgp/needle/internal/refdata/asrel"
	"github.com/needle-bgp/needle/internal/sim"
	"github.com/needle-bgp/needle/schemas"
)

// The ASes of the paper's Figure 2.
const o, a, b, c, d, e, f = 10, 1, 2, 3, 4, 5, 6

const figure2 = "2|10|-1 1|2|-1 3|2|-1 4|3|-1 1|5|-1 4|5|-1 1|6|-1 1|4|0"

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func graph(t *testing.T, links string) *asrel.Graph {
	t.Helper()
	name := filepath.Join(t.TempDir(), "as-rel.txt")
	must(t, os.WriteFile(name, []byte(strings.ReplaceAll(links, " ", "\n")), 0o600))
	g, err := asrel.Read(name)
	must(t, err)
	return g
}

type world struct {
	*sim.Fabric
	*lifeguard.Locator
	pair lifeguard.Pair
}

// newWorld has O watch E, with more agents in some ASes.
func newWorld(t *testing.T, habits sim.Habits, agents ...uint32) world {
	t.Helper()
	fabric, err := sim.NewFabric(graph(t, figure2), 1)
	must(t, err)
	fabric.SetHabits(habits)
	l := &lifeguard.Locator{Probes: fabric, Addresses: fabric.Addresses, Atlas: lifeguard.NewAtlas(), Now: func() time.Time { return time.Unix(1e9, 0) }}
	for _, as := range append(agents, o) {
		l.Agents = append(l.Agents, fabric.Agent(as))
	}
	return world{fabric, l, lifeguard.Pair{Source: fabric.Agent(o), Target: fabric.Host(e)}}
}

func (w world) survey(t *testing.T) {
	t.Helper()
	_, _, err := w.Survey(t.Context(), w.pair)
	must(t, err)
}

// fail breaks the first router of an AS on the way between two others.
func (w world) fail(in, from, to uint32) {
	routers := w.Routers(from, to)
	w.SetFault(sim.Fault{Towards: to, Router: routers[slices.IndexFunc(routers, func(r netip.Addr) bool { return w.AS(r) == in })]})
}

func TestFourLostPairsAreAnOutage(t *testing.T) {
	var detector lifeguard.Detector
	for i, result := range "xxx.xxxxx." {
		detector.Observe(time.Unix(int64(30*i), 0), result == '.')
		if since, down := detector.Outage(); down != (i == 7 || i == 8) || down && since.Unix() != 120 {
			t.Errorf("after pair %d: down is %v, since %d", i, down, since.Unix())
		}
	}
}

func TestIsolation(t *testing.T) {
	for _, test := range []struct {
		name         string
		habits       sim.Habits
		agents       []uint32
		in, from, to uint32
		want, doubt  string
	}{
		{"reverse, charted from the far end", sim.Habits{}, []uint32{d, e}, a, e, o, "partial reverse AS1, working 10 2 1 5", ""},
		{"reverse, charted by Record Route", sim.Habits{}, []uint32{d}, a, e, o, "partial reverse AS1, working 10 2 1 5", ""},
		{"forward", sim.Habits{}, []uint32{d}, a, o, e, "partial forward AS1, working 5 1 2 10", ""},
		{"filtered", sim.Habits{Filtered: true}, []uint32{d, e}, a, e, o, "partial unknown AS0, working ", "may be filtered"},
		{"alone", sim.Habits{}, nil, a, e, o, "unknown unknown AS0, working ", "no other agent"},
		{"total", sim.Habits{}, []uint32{d}, e, o, e, "total unknown AS0, working ", "may itself be down"},
	} {
		t.Run(test.name, func(t *testing.T) {
			w := newWorld(t, test.habits, test.agents...)
			w.survey(t)
			w.fail(test.in, test.from, test.to)
			got := w.Isolate(t.Context(), w.pair)
			doubts := strings.Join(got.Undetermined, " ")
			if fmt.Sprintf("%s %s AS%d, working %v", got.Extent, got.Direction, got.AS, got.Working) != test.want ||
				!strings.Contains(doubts, test.doubt) || test.doubt == "" && doubts != "" {
				t.Errorf("got %+v\nwant %s, doubting %q", got, test.want, test.doubt)
			}
		})
	}
}

func TestTracerouteAloneBlamesTheWrongAS(t *testing.T) {
	w := newWorld(t, sim.Habits{}, d)
	w.survey(t)
	routers := w.Routers(e, o)
	w.SetFault(sim.Fault{Router: routers[slices.IndexFunc(routers, func(r netip.Addr) bool { return w.AS(r) == b })-1], Towards: o, Link: b})
	if got := w.Isolate(t.Context(), w.pair); got.AS != a || !slices.Equal(got.Link, []uint32{a, b}) || got.TracerouteAS != b {
		t.Errorf("got %+v", got)
	}
}

func TestImportedPathStandsInForAMeasuredOne(t *testing.T) {
	w := newWorld(t, sim.Habits{}, d)
	trace := &schemas.Traceroute{Destination: w.pair.Source.Address.String()}
	for i, hop := range append(w.Routers(e, o), w.pair.Source.Address) {
		trace.Hops = append(trace.Hops, &schemas.Hop{Ttl: uint32(i + 1), Replies: []*schemas.Reply{{Address: hop.String()}}})
	}
	w.fail(a, e, o)
	for _, trace.Reached = range []bool{false, true} {
		taken := w.Atlas.Import(trace)
		if got := w.Isolate(t.Context(), w.pair); taken != trace.Reached || (got.AS == a) != taken || got.Direction != lifeguard.Reverse {
			t.Errorf("reached %v, taken %v: got %+v", trace.Reached, taken, got)
		}
	}
}

func TestAtlasSurvivesARestart(t *testing.T) {
	w, name := newWorld(t, sim.Habits{Silent: 0.3}, d, e), filepath.Join(t.TempDir(), "atlas.json")
	w.survey(t)
	w.fail(a, e, o)
	want := w.Isolate(t.Context(), w.pair)
	must(t, w.Atlas.Save(name))
	var err error
	w.Atlas, err = lifeguard.LoadAtlas(name)
	must(t, err)
	if got := w.Isolate(t.Context(), w.pair); want.Failing == nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
	for text, want := range map[string]string{`{"format":2,"paths":1}`: "format 2", `{"format":1,"pa`: "damaged", `{"format":1,"paths":[{}]}`: "path 1"} {
		must(t, os.WriteFile(name, []byte(text), 0o600))
		if _, err := lifeguard.LoadAtlas(name); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func TestDecisions(t *testing.T) {
	// As in Figure 3: A (1) reaches O by 21-11 and by 22-12, and is 5's only provider.
	const chains = "11|10|-1 12|10|-1 21|11|-1 22|12|-1 1|21|-1 1|22|-1 1|5|-1"
	planner := func(links string, observed []lifeguard.ASPath, exits ...[]uint32) lifeguard.Planner {
		var g *asrel.Graph
		if links != "" {
			g = graph(t, links)
		}
		return lifeguard.Planner{Origin: o, Exits: exits, Wait: time.Minute, Policy: lifeguard.NewPolicy(g, observed)}
	}
	fault := func(direction lifeguard.Direction, as, target uint32, failing ...uint32) lifeguard.Diagnosis {
		return lifeguard.Diagnosis{Direction: direction, AS: as, TargetAS: target, Failing: failing}
	}
	single, apart := planner(figure2, nil, []uint32{b}), planner(chains, nil, []uint32{11}, []uint32{12})
	inA, onLink := fault(lifeguard.Reverse, a, e, e, a, b, o), fault(lifeguard.Reverse, a, e, e, a, 22, 12, o)
	onLink.Link = []uint32{a, 22}
	for _, test := range []struct {
		name string
		got  lifeguard.Plan
		want string // The poison, its only providers, the cut off, the egress and the text.
	}{
		{"too early", single.Decide(inA, time.Second, nil), "0 [] [] [] Wait"},
		{"around", single.Decide(inA, time.Hour, nil), "1 [] [6] [] Poison AS1. The target can go by 5 4 3 2 10."},
		{"tried", single.Decide(inA, time.Hour, []lifeguard.Plan{{Poison: a}}), "0 [] [] [] Contact AS1: poisoning"},
		{"captive", single.Decide(fault(lifeguard.Reverse, a, f, f, a, b, o), time.Hour, nil), "0 [] [] [] Contact AS1: no policy"},
		{"only provider", single.Decide(fault(lifeguard.Reverse, b, e, e, a, b, o), time.Hour, nil), "0 [] [] [] Contact AS2: no policy"},
		{"at the target", single.Decide(fault(lifeguard.Reverse, e, e, e, a, b, o), time.Hour, nil), "0 [] [] [] Contact AS5"},
		{"spliced", planner("", []lifeguard.ASPath{{d, c, b, o}, {c, d, e}}).Decide(inA, time.Hour, nil), "1 [] [] [] Poison AS1. The target can go by 5 4 3 2 10."},
		{"splice unseen", planner("", []lifeguard.ASPath{{d, c, b, o}, {d, e}}).Decide(inA, time.Hour, nil), "0 [] [] [] Contact AS1: no policy"},
		{"selective", apart.Decide(onLink, time.Hour, nil), "1 [12] [] [] Poison AS1 selectively"},
		{"one exit", planner(chains, nil, []uint32{11, 12}).Decide(onLink, time.Hour, nil), "0 [] [] [] Contact AS1: no policy"},
		{"shared provider", planner(chains, nil, []uint32{11}, []uint32{11, 12}).Decide(onLink, time.Hour, nil), "0 [] [] [] Contact AS1: no policy"},
		{"egress", apart.Decide(fault(lifeguard.Forward, 22, e, o, 12, 22, a, e), time.Hour, nil), "0 [] [] [11] Use another egress"},
		{"no egress", apart.Decide(fault(lifeguard.Forward, a, e, o, 12, 22, a, e), time.Hour, nil), "0 [] [] [] Contact AS1: no other egress"},
	} {
		if p := test.got; !strings.HasPrefix(fmt.Sprintf("%d %v %v %v %s", p.Poison, p.Selective, p.CutOff, p.Egress, p.Text), test.want) {
			t.Errorf("%s: got %+v, want %s", test.name, p, test.want)
		}
	}
}

func TestThreeTupleTestAgreesWithRouting(t *testing.T) {
	const size = 12
	for seed := range uint64(40) {
		rng, links := rand.New(rand.NewPCG(seed, 0)), ""
		for as := 2; as <= size; as++ {
			for i, other := range rng.Perm(as - 1)[:min(as-1, 1+rng.IntN(3))] {
				links += fmt.Sprintf("%d|%d|%d ", other+1, as, -1+min(i, rng.IntN(2)))
			}
		}
		g := graph(t, links)
		fabric, err := sim.NewFabric(g, seed)
		must(t, err)
		policy := lifeguard.NewPolicy(g, nil)
		for avoid := uint32(1); avoid < size; avoid++ {
			fabric.Poison(size, avoid)
			for from := uint32(1); from < size; from++ {
				path := policy.Around(from, size, avoid)
				_, valley := g.Valley(path)
				if routed := !fabric.CutOff(from, size); routed != (path != nil) || valley {
					t.Fatalf("%s: from %d around %d: routed is %v, and the test gives %v", links, from, avoid, routed, path)
				}
			}
		}
	}
}
