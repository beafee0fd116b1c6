package eval_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/probe/lifeguard"
	"github.com/needle-bgp/needle/internal/refdata/asrel"
	"github.com/needle-bgp/needle/internal/sim"
	"github.com/needle-bgp/needle/internal/testenv"
)

// share counts the cases in which something held.
type share struct{ held, of int }

func (s *share) add(held bool) {
	if s.of++; held {
		s.held++
	}
}

func (s share) value() float64 { return float64(s.held) / float64(s.of) }
func (s share) String() string { return fmt.Sprintf("%d/%d (%.1f%%)", s.held, s.of, 100*s.value()) }

// silentWorld draws ASes and faults on the CAIDA graph.
type silentWorld struct {
	*sim.Fabric
	graph *asrel.Graph
	rng   *rand.Rand
}

func newSilentWorld(t *testing.T) silentWorld {
	t.Helper()
	long(t)
	graph, err := asrel.Read(testenv.Data(t, "asrel/"+graphOf2026))
	if err != nil {
		t.Fatal(err)
	}
	fabric, err := sim.NewFabric(graph, 1)
	if err != nil {
		t.Fatal(err)
	}
	return silentWorld{fabric, graph, rand.New(rand.NewPCG(1, 0))}
}

func (w silentWorld) anyAS() uint32 { return w.graph.ASes()[w.rng.IntN(len(w.graph.ASes()))] }

func (w silentWorld) ases(from, to uint32) (byRouter []uint32) {
	for _, router := range w.Routers(from, to) {
		_, origins := w.Addresses.Lookup(router)
		byRouter = append(byRouter, origins[0])
	}
	return byRouter
}

// fault draws one in a transit AS: on the link out of it in 38% of cases, the share
// that section 3.1.2 cites, and otherwise in any of its routers on the path.
func (w silentWorld) fault(from, to uint32) (fault sim.Fault, in uint32) {
	routers, ases := w.Routers(from, to), w.ases(from, to)
	path := slices.Compact(slices.Clone(ases))
	i := 1 + w.rng.IntN(len(path)-2)
	first, end := slices.Index(ases, path[i]), slices.Index(ases, path[i+1])
	if w.rng.Float64() < 0.38 {
		return sim.Fault{Router: routers[end-1], Towards: to, Link: path[i+1]}, path[i]
	}
	return sim.Fault{Router: routers[first+w.rng.IntN(end-first)], Towards: to}, path[i]
}

func TestLifeguardPathsAroundPoisons(t *testing.T) {
	w := newSilentWorld(t)
	policy := lifeguard.NewPolicy(w.graph, nil)
	var all, multihomed, avoided, foreseen share
	for range 250 {
		source, origin := w.anyAS(), w.anyAS()
		path := slices.Compact(w.ases(source, origin))
		for i := 1; i < len(path)-2; i++ { // As in section 5.1, not the origin's provider.
			w.Poison(origin, path[i])
			around := !w.CutOff(source, origin)
			if around {
				avoided.add(!slices.Contains(w.ases(source, origin), path[i]))
			}
			w.Poison(origin, 0)
			all.add(around)
			if len(w.graph.Providers(source)) > 1 {
				multihomed.add(around)
			}
			foreseen.add(around == (policy.Around(source, origin, path[i]) != nil))
		}
	}
	printTable(t, "Simulated poisonings on "+graphOf2026+", between ASes drawn at random.",
		[]string{"", "simulated", "in the paper"},
		[]string{"another path exists", all.String(), "90% (from BitTorrent peers and BGP feeds)"},
		[]string{"  from a source with several providers", multihomed.String(), "-"},
		[]string{"the three-tuple test foresaw the result", foreseen.String(), "92.5% (of real poisonings)"})
	target(t, avoided.value() == 1, "the other path avoids the poisoned AS in %v; all", avoided)
	// A source with one provider often has no choice, so only the others are held to the paper's figure.
	target(t, multihomed.value() >= 0.9, "a source with several providers has another path in %v; at least 90%%", multihomed)
	target(t, foreseen.value() >= 0.925, "the three-tuple test foresaw the result in %v; at least 92.5%%", foreseen)
}

type isolationScore struct {
	name    string
	habits  sim.Habits
	answers bool

	right, forward, reverse, tracerouteWrong, total share
	probes, mostProbes                              int
}

func TestLifeguardIsolation(t *testing.T) {
	w := newSilentWorld(t)
	mute := func(p float64) sim.Habits { return sim.Habits{Silent: p, Unpingable: p, Loss: 0.01} }
	scores := []*isolationScore{
		{name: "10% silent", habits: mute(0.1)},
		{name: "none silent", habits: mute(0)},
		{name: "20% silent", habits: mute(0.2)},
		{name: "10% silent, faulty router answers", habits: mute(0.1), answers: true},
	}
	for pairs := 0; pairs < 150; {
		origin, far := w.anyAS(), w.anyAS()
		if len(slices.Compact(w.ases(origin, far))) < 3 || len(slices.Compact(w.ases(far, origin))) < 3 {
			continue
		}
		pairs++
		helpers := []uint32{w.anyAS(), w.anyAS(), w.anyAS(), w.anyAS(), w.anyAS()}
		for _, score := range scores {
			score.play(t, w, origin, far, helpers)
		}
	}
	rows := [][]string{{"routers", "right AS", "forward", "reverse", "probes (most)", "traceroute wrong", "total, so left out"}}
	for _, s := range scores {
		rows = append(rows, []string{
			s.name, s.right.String(), s.forward.String(), s.reverse.String(),
			fmt.Sprintf("%d (%d)", s.probes/s.right.of, s.mostProbes), s.tracerouteWrong.String(), s.total.String(),
		})
	}
	rows = append(rows, []string{"in the paper", "93%", "-", "-", "280", "40%", "-"})
	printTable(t, "Simulated one-way failures on "+graphOf2026+", with five other agents. As many routers again ignore pings, and 1% of probes are lost.", rows...)
	target(t, scores[0].right.value() >= 0.93, "with 10%% of routers silent, the right AS in %v; at least 93%%", scores[0].right)
	target(t, scores[0].mostProbes <= 280, "at worst %d probes for an isolation; at most 280", scores[0].mostProbes)
}

// play charts a pair, and then breaks it three times in each direction.
func (s *isolationScore) play(t *testing.T, w silentWorld, origin, far uint32, helpers []uint32) {
	t.Helper()
	w.SetHabits(s.habits)
	defer w.SetFault(sim.Fault{})
	pair := lifeguard.Pair{Source: w.Agent(origin), Target: w.Host(far)}
	l := &lifeguard.Locator{Probes: w.Fabric, Agents: []lifeguard.Agent{w.Agent(far)}, Addresses: w.Addresses, Atlas: lifeguard.NewAtlas(), Now: time.Now}
	for _, as := range helpers {
		l.Agents = append(l.Agents, w.Agent(as))
	}
	if _, _, err := l.Survey(t.Context(), pair); err != nil {
		t.Log(err) // The pair still counts, with what the atlas has.
	}
	l.Agents = l.Agents[1:] // The far end gave the atlas its path, and has no part in isolation.
	for i := range 6 {
		from, to, direction, tally := origin, far, lifeguard.Forward, &s.forward
		if i%2 == 1 {
			from, to, direction, tally = far, origin, lifeguard.Reverse, &s.reverse
		}
		fault, culprit := w.fault(from, to)
		fault.Answers = s.answers && fault.Link == 0
		w.SetFault(fault)
		partial := slices.ContainsFunc(helpers, func(as uint32) bool { return w.Delivers(as, far) && w.Delivers(far, as) })
		if s.total.add(!partial); !partial {
			continue
		}
		d := l.Isolate(t.Context(), pair)
		right := d.AS == culprit && d.Direction == direction
		s.right.add(right)
		tally.add(right)
		s.tracerouteWrong.add(d.TracerouteAS != culprit)
		s.probes, s.mostProbes = s.probes+d.Probes, max(s.mostProbes, d.Probes)
	}
}
