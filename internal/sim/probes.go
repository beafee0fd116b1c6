package sim

import (
	"context"
	"fmt"
	"net/netip"

	"github.com/needle-bgp/needle/internal/probe/lifeguard"
)

const (
	// A traceroute tries each hop twice, and gives up after five that are silent.
	hopTries, mostSilent = 2, 5
	recordSlots          = 9
)

// flight is a probe under way.
type flight struct {
	// out is where it got to, without its sender, and home is where answers go.
	out     []place
	arrives bool
	home    place
}

func (f *Fabric) launch(p lifeguard.Probe) (flight, error) {
	from, known := f.agents[p.From]
	home := from
	if known && p.As != "" {
		home, known = f.agents[p.As]
	}
	if _, origins := f.Addresses.Lookup(p.To); !known || origins == nil {
		return flight{}, fmt.Errorf("no such agent or address in %+v", p)
	}
	if p.Sentinel {
		home.part = sentinelPart
	}
	way, arrives := f.send(from, placeOf(p.To))
	if len(way) < 2 || p.As != "" && f.habits.Filtered {
		return flight{}, nil
	}
	return flight{way[1:], arrives, home}, nil
}

// answer returns the way that a place's answer took, or nil if none came.
func (f *Fabric) answer(from, home place, echo bool) []place {
	mute := f.draw(from.as, uint32(from.part)) < f.habits.Silent || echo && f.draw(from.as, 1<<8|uint32(from.part)) < f.habits.Unpingable
	if mute && from.part != hostPart || f.rng.Float64() < f.habits.Loss {
		return nil
	}
	if way, arrives := f.send(from, home); arrives {
		return way
	}
	return nil
}

// Ping implements [lifeguard.Probes].
func (f *Fabric) Ping(_ context.Context, p lifeguard.Probe) (bool, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	fl, err := f.launch(p)
	return fl.arrives && f.answer(placeOf(p.To), fl.home, true) != nil, err
}

// Traceroute implements [lifeguard.Probes].
func (f *Fabric) Traceroute(_ context.Context, p lifeguard.Probe) (route lifeguard.Route, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	fl, err := f.launch(p)
	for i, silent := 0, 0; err == nil && silent < mostSilent && !route.Reached; i++ {
		var hop netip.Addr
		for try := 0; try < hopTries && !hop.IsValid(); try++ {
			if route.Packets++; i < len(fl.out) && f.answer(fl.out[i], fl.home, false) != nil {
				hop = fl.out[i].address()
			}
		}
		if silent++; hop.IsValid() {
			silent = 0
		}
		route.Hops, route.Reached = append(route.Hops, hop), hop == p.To
	}
	return route, err
}

// RecordRoute implements [lifeguard.Probes].
func (f *Fabric) RecordRoute(_ context.Context, p lifeguard.Probe) (hops []netip.Addr, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	fl, err := f.launch(p)
	if fl.arrives {
		back := f.answer(placeOf(p.To), fl.home, true)
		for i := 1; i < len(back)-1 && len(fl.out)+i <= recordSlots; i++ {
			hops = append(hops, back[i].address())
		}
	}
	return hops, err
}
