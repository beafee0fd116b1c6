package sim

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/needle-bgp/needle/internal/probe/lifeguard"
	"github.com/needle-bgp/needle/internal/refdata/asrel"
	"github.com/needle-bgp/needle/schemas"
)

const (
	pingEvery, mendingTime = 30 * time.Second, 5 * time.Minute
	failureLasts           = 38 * time.Minute
	// lostAS is the target. Its way to the ISP starts with the first carrier.
	lostAS = firstRemoteAS + 8
)

// rescue stands in for needle repair, which needs real time and real BGP sessions.
// Every finding still comes from package lifeguard, and from probes alone.
type rescue struct {
	fabric  *Fabric
	graph   *asrel.Graph
	locator *lifeguard.Locator
	pair    lifeguard.Pair
	now     time.Time

	outage *schemas.Outage
	steps  []*schemas.Repair
}

func newRescue(f *Fabric, g *asrel.Graph, start time.Time) *rescue {
	r := &rescue{fabric: f, graph: g, now: start, pair: lifeguard.Pair{Source: f.Agent(localAS), Target: f.Host(lostAS)}}
	r.locator = &lifeguard.Locator{
		Probes: f, Addresses: f.Addresses, Atlas: lifeguard.NewAtlas(), Now: func() time.Time { return r.now },
		Agents: []lifeguard.Agent{r.pair.Source, f.Agent(lostAS + 1), f.Agent(lostAS + 3)},
	}
	return r
}

// play has a carrier drop what is sent to the ISP while it goes on announcing a
// route, and follows the outage until the carrier is mended.
func (r *rescue) play(ctx context.Context) (Planted, error) {
	if _, _, err := r.locator.Survey(ctx, r.pair); err != nil {
		return Planted{}, err
	}
	prefix, _ := r.fabric.Prefixes(localAS)
	failure := Planted{Kind: SilentFailure, Start: r.now, End: r.now.Add(failureLasts), Culprit: carriers[0], Prefixes: []netip.Prefix{prefix}}
	_, block := r.fabric.Prefixes(failure.Culprit)
	routers := r.fabric.Routers(lostAS, localAS)
	slices.Reverse(routers)
	r.fabric.SetFault(Fault{Router: routers[slices.IndexFunc(routers, block.Contains)], Towards: localAS})

	var detector lifeguard.Detector
	var plan lifeguard.Plan
	for ; !r.now.After(failure.End); r.now = r.now.Add(pingEvery) {
		if r.now.Equal(failure.End) {
			r.fabric.SetFault(Fault{})
		}
		answered, err := r.ping(ctx, false)
		healed, sentinelErr := r.ping(ctx, true) // Under a poison, only the sentinel still crosses the fault.
		if err := errors.Join(err, sentinelErr); err != nil {
			return failure, err
		}
		detector.Observe(r.now, answered)
		since, down := detector.Outage()
		switch poisoned := plan.Poison != 0; {
		case down && !poisoned && r.now.Sub(since) >= mendingTime:
			if plan = r.locate(ctx, prefix, since); plan.Poison == 0 {
				return failure, fmt.Errorf("there is no repair: %s", plan.Text)
			}
			r.fabric.Poison(localAS, plan.Poison)
			r.note("poisoned", plan.Text, plan)
		case poisoned && answered && r.outage.Open:
			r.outage.Open, r.outage.End = false, r.now.UnixMicro()
		case poisoned && healed:
			r.fabric.Poison(localAS, 0)
			r.note("lifted", "The sentinel works again.", plan)
			return failure, nil
		}
	}
	return failure, errors.New("the outage was not seen through")
}

func (r *rescue) ping(ctx context.Context, sentinel bool) (bool, error) {
	return lifeguard.PingPair(ctx, r.fabric, lifeguard.Probe{From: r.pair.Source.Name, To: r.pair.Target, Sentinel: sentinel})
}

func (r *rescue) locate(ctx context.Context, prefix netip.Prefix, since time.Time) lifeguard.Plan {
	d := r.locator.Isolate(ctx, r.pair)
	plan := lifeguard.Planner{
		Origin: localAS, Exits: [][]uint32{{transitA, transitB}}, Wait: mendingTime, Policy: lifeguard.NewPolicy(r.graph, r.locator.Observed()),
	}.Decide(d, r.now.Sub(since), nil)
	r.outage = &schemas.Outage{
		Id: "simulated-outage", Version: 1, Agent: r.pair.Source.Name, Target: r.pair.Target.String(), Prefix: prefix.String(),
		Start: since.UnixMicro(), Open: true, Extent: string(d.Extent), Direction: string(d.Direction),
		BlamedAs: d.AS, Link: d.Link, TracerouteAs: d.TracerouteAS, FailingPath: d.Failing, WorkingPath: d.Working,
		Probes: uint32(d.Probes), Evidence: d.Evidence, Undetermined: d.Undetermined, Plan: plan.Text,
	}
	return plan
}

func (r *rescue) note(action, reason string, plan lifeguard.Plan) {
	r.steps = append(r.steps, &schemas.Repair{
		Id: "simulated-repair", Time: r.now.UnixMicro(), Action: action, Reason: reason, Outage: r.outage.Id, Prefix: r.outage.Prefix,
		PoisonedAs: plan.Poison, Path: []uint32{localAS, plan.Poison, localAS}, Providers: []uint32{transitA, transitB}, CutOff: plan.CutOff,
	})
}
