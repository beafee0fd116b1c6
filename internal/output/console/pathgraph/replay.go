// Package pathgraph replays the updates for a prefix as a graph of ASes.
//
// It shows the routes that packets would follow: a monitor's route counts only
// while some address of the prefix has no more specific one at that monitor.
package pathgraph

import (
	"cmp"
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"
)

// Update is a change to one monitor's routes.
type Update struct {
	Time    time.Time
	Monitor string
	// Prefix overlaps the graph's. Without one, the monitor has lost every route.
	Prefix netip.Prefix
	PathID uint32
	// Path runs from the monitor's AS to the origin, and is empty for a withdrawal.
	Path    []uint32
	Suspect bool
}

type routeKey struct {
	prefix netip.Prefix
	pathID uint32
}

// monitor is the last announcement of each route that it holds.
type monitor map[routeKey]Update

func (m monitor) apply(u Update) {
	switch key := (routeKey{u.Prefix, u.PathID}); {
	case !u.Prefix.IsValid():
		clear(m)
	case len(u.Path) == 0:
		delete(m, key)
	default:
		m[key] = u
	}
}

// inUse returns the routes that are the longest match for some address in target.
func (m monitor) inUse(target netip.Prefix) (routes []Update) {
	var inside []netip.Prefix
	var cover netip.Prefix
	for key := range m {
		if key.prefix.Bits() > target.Bits() {
			inside = append(inside, key.prefix)
		} else if key.prefix.Bits() > cover.Bits() {
			cover = key.prefix
		}
	}
	slices.SortFunc(inside, func(a, b netip.Prefix) int {
		if order := a.Addr().Compare(b.Addr()); order != 0 {
			return order
		}
		return a.Bits() - b.Bits()
	})
	// free is the share of each prefix that no more-specific takes.
	free, parents := map[netip.Prefix]float64{target: 1}, []netip.Prefix{target}
	for _, p := range slices.Compact(inside) {
		for len(parents) > 1 && !parents[len(parents)-1].Contains(p.Addr()) {
			parents = parents[:len(parents)-1]
		}
		parent := parents[len(parents)-1]
		free[parent] -= math.Ldexp(1, parent.Bits()-p.Bits())
		free[p], parents = 1, append(parents, p)
	}
	for key, route := range m {
		if key.prefix == cover && free[target] > 0 || key.prefix.Bits() > target.Bits() && free[key.prefix] > 0 {
			routes = append(routes, route)
		}
	}
	return routes
}

// link is two adjacent ASes. An AS by itself is a link with the same at both ends.
type link struct{ from, to uint32 } // from is nearer the origin

// load counts the routes over a link.
type load struct{ routes, suspect int }

// moment is the state of all monitors.
type moment struct {
	time time.Time
	// routed counts the monitors with a route, and misled those with a suspect one.
	routed, misled int
	loads          map[link]load
}

// maxMoments keeps a replay short enough to watch, and its page small.
const maxMoments = 300

// stops picks the times at which to look: from, at, and the end of each second that
// has an update. Of too many, it keeps those whose state lasts longest, so that no
// passing state is drawn as if it had stayed.
func stops(updates []Update, from, at time.Time) []time.Time {
	var busy []time.Time
	for _, u := range updates {
		if u.Time.After(from) {
			busy = append(busy, u.Time.Add(time.Second-1).Truncate(time.Second))
		}
	}
	busy = slices.CompactFunc(busy, time.Time.Equal)
	lasts := map[time.Time]time.Duration{}
	for i, t := range busy {
		if lasts[t] = math.MaxInt64; i+1 < len(busy) {
			lasts[t] = busy[i+1].Sub(t)
		}
	}
	slices.SortStableFunc(busy, func(a, b time.Time) int { return cmp.Compare(lasts[b], lasts[a]) })
	times := append([]time.Time{from}, busy[:min(len(busy), maxMoments)]...)
	if at.After(from) {
		times = append(times, at)
	}
	slices.SortFunc(times, time.Time.Compare)
	return times
}

// replay leaves out a moment that looks like the one before it.
func replay(target netip.Prefix, updates []Update, times []time.Time) (moments []moment) {
	monitors, using := map[string]monitor{}, map[string][]Update{}
	for _, t := range times {
		changed := map[string]bool{}
		for ; len(updates) > 0 && !updates[0].Time.After(t); updates = updates[1:] {
			u := updates[0]
			if monitors[u.Monitor] == nil {
				monitors[u.Monitor] = monitor{}
			}
			monitors[u.Monitor].apply(u)
			changed[u.Monitor] = true
		}
		for name := range changed {
			using[name] = monitors[name].inUse(target)
		}
		if m := survey(t, using); moments == nil || !m.looksLike(moments[len(moments)-1]) {
			moments = append(moments, m)
		}
	}
	return moments
}

func (m moment) looksLike(other moment) bool {
	return m.routed == other.routed && m.misled == other.misled && maps.Equal(m.loads, other.loads)
}

func survey(t time.Time, using map[string][]Update) moment {
	m := moment{time: t, loads: map[link]load{}}
	for _, routes := range using {
		if len(routes) > 0 {
			m.routed++
		}
		if slices.ContainsFunc(routes, func(u Update) bool { return u.Suspect }) {
			m.misled++
		}
		for _, route := range routes {
			for i, as := range route.Path {
				m.add(link{as, as}, route.Suspect)
				if i > 0 && route.Path[i-1] != as {
					m.add(link{as, route.Path[i-1]}, route.Suspect)
				}
			}
		}
	}
	return m
}

func (m moment) add(l link, suspect bool) {
	sum := m.loads[l]
	if sum.routes++; suspect {
		sum.suspect++
	}
	m.loads[l] = sum
}
