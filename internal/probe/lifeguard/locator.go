package lifeguard

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/needle-bgp/needle/internal/refdata/pfx2as"
)

const (
	// maxHelpers bounds the other agents that one inquiry calls on.
	maxHelpers = 8
	// maxPieces bounds the Record Route answers that make up one path.
	maxPieces = 10
)

// Agent is one of the operator's vantage points.
type Agent struct {
	Name    string
	Address netip.Addr
}

// Pair is an agent and a target that it watches.
type Pair struct {
	Source Agent
	Target netip.Addr
}

// Locator measures paths while they work, and finds the fault when they do not.
// It is safe for concurrent use.
type Locator struct {
	Probes    Probes
	Agents    []Agent
	Addresses *pfx2as.Table
	Atlas     *Atlas
	Now       func() time.Time
}

// AS returns the AS that holds an address, or 0.
func (l *Locator) AS(addr netip.Addr) uint32 {
	if _, origins := l.Addresses.Lookup(addr); len(origins) > 0 {
		return origins[0]
	}
	return 0
}

// ASPath is ASes in the direction of travel. A 0 stands for unknown hops between
// two ASes, which may hide a third.
type ASPath []uint32

func (p ASPath) String() string {
	words := make([]string, len(p))
	for i, as := range p {
		if words[i] = "?"; as != 0 {
			words[i] = fmt.Sprint(as)
		}
	}
	return strings.Join(words, " ")
}

func (l *Locator) asPath(hops []netip.Addr) (ases ASPath) {
	gap := false
	for _, hop := range hops {
		as := l.AS(hop)
		if as != 0 && (ases == nil || as != ases[len(ases)-1]) {
			if gap && ases != nil {
				ases = append(ases, 0)
			}
			ases = append(ases, as)
		}
		gap = as == 0
	}
	return ases
}

// Observed returns every path in the atlas.
func (l *Locator) Observed() (paths []ASPath) {
	for _, p := range l.Atlas.find(func(path) bool { return true }) {
		paths = append(paths, l.asPath(p.Hops))
	}
	return paths
}

// inquiry is the probes that are made for one pair at one time.
type inquiry struct {
	*Locator
	Pair
	ctx     context.Context
	helpers []Agent
	packets int
	// refused has the errors of probes that could not be made.
	refused []error
	pinged  map[Probe]result
}

// result is what came of a pair of pings.
type result uint8

const (
	unsent result = iota
	lost
	answered
)

func (l *Locator) inquire(ctx context.Context, pair Pair) *inquiry {
	q := &inquiry{Locator: l, Pair: pair, ctx: ctx, pinged: map[Probe]result{}}
	for _, a := range l.Agents {
		if a != pair.Source && a.Address.Is4() == pair.Target.Is4() {
			q.helpers = append(q.helpers, a)
		}
	}
	// Agents in the source's own AS are likely to share its fate, so they go last.
	home := func(a Agent) int {
		if l.AS(a.Address) == l.AS(pair.Source.Address) {
			return 1
		}
		return 0
	}
	slices.SortStableFunc(q.helpers, func(a, b Agent) int { return home(a) - home(b) })
	q.helpers = q.helpers[:min(len(q.helpers), maxHelpers)]
	return q
}

func (q *inquiry) made(err error) bool {
	if err != nil {
		q.refused = append(q.refused, err)
	}
	return err == nil
}

// ping sends a pair, once for each probe.
func (q *inquiry) ping(p Probe) result {
	r, known := q.pinged[p]
	for try := 0; !known && try < 2 && r != answered; try++ {
		ok, err := q.Probes.Ping(q.ctx, p)
		if !q.made(err) {
			r = unsent
			break
		}
		q.packets++
		if r = lost; ok {
			r = answered
		}
	}
	q.pinged[p] = r
	return r
}

func (q *inquiry) trace(p Probe) Route {
	route, err := q.Probes.Traceroute(q.ctx, p)
	if !q.made(err) {
		return Route{}
	}
	q.packets += route.Packets
	return route
}

// chart adds an agent's path to an address to the atlas, if the path works.
func (q *inquiry) chart(from Agent, to netip.Addr) (p path, works bool) {
	route := q.trace(Probe{From: from.Name, To: to})
	if route.Reached {
		p = newPath(q.Now(), from.Address, route.Hops, to)
		q.Atlas.add(p)
	}
	return p, route.Reached
}

// measureReverse finds the path from the target to the source: from an agent in
// the target's AS, or else piece by piece with Record Route. It has no hops if
// neither works.
func (q *inquiry) measureReverse() path {
	for _, a := range q.Agents {
		if as := q.AS(a.Address); a != q.Source && (a.Address == q.Target || as != 0 && as == q.AS(q.Target)) {
			if p, works := q.chart(a, q.Source.Address); works {
				return p
			}
		}
	}
	p := path{Seen: q.Now(), Hops: []netip.Addr{q.Target}, Partial: true}
	for range maxPieces {
		piece := q.recordRoute(p.Hops[len(p.Hops)-1])
		piece = slices.DeleteFunc(piece, func(hop netip.Addr) bool { return slices.Contains(p.Hops, hop) })
		p.Hops = append(p.Hops, piece...)
		p.Partial = !slices.ContainsFunc(piece, func(hop netip.Addr) bool { return q.AS(hop) == q.AS(q.Source.Address) })
		if len(piece) == 0 || !p.Partial {
			break
		}
	}
	if len(p.Hops) == 1 {
		return path{}
	}
	if p.Partial {
		p.Hops = append(p.Hops, netip.Addr{})
	}
	p.Hops = slices.Compact(append(p.Hops, q.Source.Address))
	q.Atlas.add(p)
	return p
}

// recordRoute returns some hops from an address towards the source. The option
// holds nine addresses, so an agent that is nearer may have room left where the
// source has none.
func (q *inquiry) recordRoute(to netip.Addr) []netip.Addr {
	if !to.Is4() {
		return nil
	}
	probes := []Probe{{From: q.Source.Name, To: to}}
	for _, h := range q.helpers {
		probes = append(probes, Probe{From: h.Name, As: q.Source.Name, To: to})
	}
	for _, p := range probes {
		hops, err := q.Probes.RecordRoute(q.ctx, p)
		if q.made(err) {
			q.packets++
		}
		if hops = slices.DeleteFunc(hops, func(hop netip.Addr) bool { return hop == to }); len(hops) > 0 {
			return hops
		}
	}
	return nil
}

func (q *inquiry) forwardPaths() []path {
	return q.Atlas.find(func(p path) bool { return p.ends() == ends{q.Source.Address, q.Target} })
}

// reversePaths returns paths to the source from anywhere in the target's AS:
// whole ones first, then the newest.
func (q *inquiry) reversePaths() []path {
	var whole, partial []path
	for _, p := range q.Atlas.find(func(p path) bool { return p.ends().to == q.Source.Address }) {
		switch ases := q.asPath(p.Hops); {
		case p.Hops[0] != q.Target && (ases == nil || ases[0] != q.AS(q.Target)):
		case p.Partial:
			partial = append(partial, p)
		default:
			whole = append(whole, p)
		}
	}
	paths := slices.Concat(whole, partial)
	return paths[:min(len(paths), history)]
}

// Survey brings the atlas up to date for a pair that works, and returns its
// paths. The reverse one is nil if there is no way to learn it.
func (l *Locator) Survey(ctx context.Context, pair Pair) (forward, reverse ASPath, err error) {
	q := l.inquire(ctx, pair)
	out, works := q.chart(q.Source, q.Target)
	if len(q.refused) > 0 {
		return nil, nil, q.refused[0]
	} else if !works {
		return nil, nil, fmt.Errorf("a traceroute from %s did not reach %s", q.Source.Name, q.Target)
	}
	hops := out.Hops[1:]
	q.measureReverse()
	if back := q.reversePaths(); len(back) > 0 {
		reverse, hops = l.asPath(back[0].Hops), slices.Concat(hops, back[0].Hops[:len(back[0].Hops)-1])
	}
	for _, hop := range hops {
		if hop.IsValid() {
			if r := q.ping(Probe{From: q.Source.Name, To: hop}); r != unsent {
				l.Atlas.notePing(hop, r == answered)
			}
		}
	}
	for _, h := range q.helpers {
		if h.Address == q.Target {
			continue
		}
		// Without this control, a filtered probe would look like a failed path.
		for _, p := range []Probe{q.outward(h), q.homeward(h)} {
			l.Atlas.noteSpoof(p, q.ping(p) == answered)
		}
		// These show which ASes carry whose traffic.
		q.chart(h, q.Target)
		q.chart(h, q.Source.Address)
	}
	return l.asPath(out.Hops), reverse, ctx.Err()
}

// outward tests the forward path alone.
func (q *inquiry) outward(h Agent) Probe {
	return Probe{From: q.Source.Name, As: h.Name, To: q.Target}
}

// homeward tests the reverse path alone.
func (q *inquiry) homeward(h Agent) Probe {
	return Probe{From: h.Name, As: q.Source.Name, To: q.Target}
}
