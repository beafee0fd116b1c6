package pipeline_test

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// The model restates the definitions as plainly as it can: maps for the table,
// a scan for every question, and the default windows spelt out. This file holds
// the table and the events; model_reports_test.go holds what follows from them.

type model struct {
	*world
	feeds     []*feed
	firstSeen map[netip.Prefix]stream.Time
	open      map[netip.Prefix]*event
	events    []*event // in the order of their start
	counters  map[binKey]map[string]uint64
}

type feed struct {
	peer
	heard               map[netip.Prefix]*entry
	baseline, resending map[schemas.Family]bool
	sweepAt             stream.Time
}

// entry is what a session has said about a prefix.
type entry struct {
	paths map[uint32]route
	// stale is what has not been repeated since the table began anew.
	stale      bool
	stalePaths map[uint32]bool
	// announced outlives a withdrawal.
	announced route
}

type element struct {
	known bool
	route route
}

type egress struct {
	neighbour          string
	internal, external bool
}

type event struct {
	prefix                      netip.Prefix
	start, end                  stream.Time
	before                      map[*feed]element
	updates                     int
	partial, continued, covered bool
	category, transition        string
	moves                       []string
}

type binKey struct {
	minute stream.Time
	peer   string
}

func runModel(w *world) *model {
	m := &model{
		world: w, firstSeen: map[netip.Prefix]stream.Time{},
		open: map[netip.Prefix]*event{}, counters: map[binKey]map[string]uint64{},
	}
	for _, p := range w.peers {
		m.feeds = append(m.feeds, &feed{
			peer: p, heard: map[netip.Prefix]*entry{}, sweepAt: stream.Never,
			baseline: map[schemas.Family]bool{}, resending: map[schemas.Family]bool{},
		})
	}
	for _, s := range w.steps {
		m.sweepUntil(s.at)
		m.closeUntil(s.at)
		m.apply(s, m.feeds[s.peer])
	}
	m.closeUntil(stream.Never)
	return m
}

func (m *model) apply(s step, f *feed) {
	switch s.kind {
	case message:
		for i, p := range slices.Concat(s.withdrawn, s.announced) {
			now := s.route
			if i < len(s.withdrawn) {
				now = route{}
			}
			if !f.repeats(p, now) {
				if i == 0 {
					m.count(s.at, f, "updates")
				}
				m.countWord(s.at, f, p.prefix, now)
				m.touch(s.at, f, p.prefix)
			}
			m.store(s.at, f, p, now)
		}
	case dump:
		// A dump is not whole while the feed is still sending its table.
		whole := !f.resending[s.family]
		if whole {
			f.markStale(s.family)
		}
		for _, p := range s.announced {
			m.store(s.at, f, p, s.route)
		}
		if whole {
			f.sweep(s.family, func(netip.Prefix) {})
			f.baseline[s.family] = true
		}
	case feedDown:
		clear(f.resending)
		f.sweepAt = stream.Never
	case feedUp:
		for _, family := range families {
			f.markStale(family)
			f.resending[family] = true
		}
		f.sweepAt = s.at.Add(15 * time.Minute)
	case endOfRIB:
		m.finishTables(s.at, f, s.family)
	}
}

// repeats reports whether a word is only part of a table that is being sent.
func (f *feed) repeats(p path, now route) bool {
	family, e := familyOf(p.prefix), f.heard[p.prefix]
	switch {
	case !f.resending[family]:
		return false
	case e == nil:
		return !f.baseline[family] || !now.exists()
	}
	if old, held := e.paths[p.id]; held {
		return e.stalePaths[p.id] && old == now
	}
	if now.exists() {
		return !f.baseline[family] && !e.stale && len(e.paths) > 0 // one more path of a first table
	}
	return e.stale
}

func (m *model) store(at stream.Time, f *feed, p path, now route) {
	if _, seen := m.firstSeen[p.prefix]; !seen {
		m.firstSeen[p.prefix] = at
	}
	if f.heard[p.prefix] == nil {
		f.heard[p.prefix] = &entry{paths: map[uint32]route{}, stalePaths: map[uint32]bool{}}
	}
	e := f.heard[p.prefix]
	e.stale = false
	delete(e.stalePaths, p.id)
	delete(e.paths, p.id)
	if now.exists() {
		e.paths[p.id], e.announced = now, now
	}
}

func (f *feed) markStale(family schemas.Family) {
	for prefix, e := range f.heard {
		if familyOf(prefix) == family {
			e.stale = true
			for id := range e.paths {
				e.stalePaths[id] = true
			}
		}
	}
}

func (f *feed) sweep(family schemas.Family, before func(netip.Prefix)) {
	for prefix, e := range f.heard {
		if familyOf(prefix) == family && len(e.stalePaths) > 0 {
			before(prefix)
			maps.DeleteFunc(e.paths, func(id uint32, _ route) bool { return e.stalePaths[id] })
			clear(e.stalePaths)
		}
	}
}

// finishTables sweeps first, so that the session has no baseline until it is done.
func (m *model) finishTables(at stream.Time, f *feed, families ...schemas.Family) {
	for _, family := range families {
		if f.resending[family] {
			f.sweep(family, func(p netip.Prefix) { m.touch(at, f, p) })
		}
	}
	for _, family := range families {
		f.baseline[family], f.resending[family] = true, false
	}
}

func (m *model) sweepUntil(t stream.Time) {
	for _, f := range slices.SortedStableFunc(slices.Values(m.feeds), func(a, b *feed) int { return cmp.Compare(a.sweepAt, b.sweepAt) }) {
		if f.sweepAt <= t {
			m.closeUntil(f.sweepAt)
			m.finishTables(f.sweepAt, f, families...)
			f.sweepAt = stream.Never
		}
	}
}

func (m *model) element(f *feed, p netip.Prefix) element {
	e := f.heard[p]
	if e == nil {
		return element{known: f.baseline[familyOf(p)]}
	}
	var best route
	for _, id := range slices.Sorted(maps.Keys(e.paths)) {
		if m.rank(f, e.paths[id], best) > 0 {
			best = e.paths[id]
		}
	}
	return element{true, best}
}

func (f *feed) neighbourAS(r route) uint32 {
	for _, as := range r.ases() {
		if as != f.as {
			return as
		}
	}
	return f.as
}

func (m *model) egress(f *feed, r route) egress {
	owner := slices.IndexFunc(m.feeds, func(o *feed) bool { return r.hop == o.addr || r.hop == o.id })
	switch {
	case !r.exists():
		return egress{}
	case !m.border, owner >= 0 && m.feeds[owner] == f:
		return egress{neighbour: fmt.Sprint("AS", f.neighbourAS(r)), external: true}
	case owner >= 0:
		return egress{neighbour: m.feeds[owner].addr.String(), internal: true}
	}
	return egress{neighbour: r.hop.String(), external: true}
}

// rank is positive if a is the better route.
func (m *model) rank(f *feed, a, b route) int {
	if !a.exists() || !b.exists() {
		return one(a.exists()) - one(b.exists())
	}
	return cmp.Or(
		cmp.Compare(cmp.Or(a.pref, 100), cmp.Or(b.pref, 100)),
		len(b.ases())-len(a.ases()),
		cmp.Compare(b.origin, a.origin),
		one(f.neighbourAS(a) == f.neighbourAS(b))*cmp.Compare(b.med, a.med),
		one(m.egress(f, a).external)-one(m.egress(f, b).external),
	)
}

func one(yes bool) int {
	if yes {
		return 1
	}
	return 0
}

func (m *model) partial() bool {
	return slices.ContainsFunc(m.feeds, func(f *feed) bool { return len(f.baseline) == 0 })
}

// touch adds an update to its event, before the table changes.
func (m *model) touch(at stream.Time, f *feed, p netip.Prefix) {
	e := m.open[p]
	if e == nil {
		e = &event{prefix: p, start: at, before: map[*feed]element{}, partial: m.partial()}
		for _, earlier := range m.events {
			e.continued = e.continued || earlier.prefix == p && at.Sub(earlier.end) < 70*time.Second
		}
		m.open[p], m.events = e, append(m.events, e)
	}
	if _, touched := e.before[f]; !touched {
		e.before[f] = m.element(f, p)
	}
	e.end = at
	e.updates++
}

func (m *model) closeUntil(t stream.Time) {
	for p, e := range m.open {
		if t >= e.end.Add(70*time.Second) || t >= e.start.Add(600*time.Second) {
			m.classify(e)
			delete(m.open, p)
		}
	}
}

func (m *model) classify(e *event) {
	var known, internal, external int
	var externalBefore, externalAfter, better, worse bool
	for _, f := range m.feeds {
		after := m.element(f, e.prefix)
		before, touched := e.before[f]
		if !touched {
			before = after
		}
		from, to := m.egress(f, before.route), m.egress(f, after.route)
		externalBefore, externalAfter = externalBefore || from.external, externalAfter || to.external
		if !touched || !before.known {
			continue
		}
		known++
		rank := m.rank(f, after.route, before.route)
		better, worse = better || rank > 0, worse || rank < 0
		if from != to {
			external += one(from.external || to.external)
			internal += one(!from.external && !to.external)
			e.moves = append(e.moves, fmt.Sprintf("%s:%s>%s", f.addr, from.neighbour, to.neighbour))
		}
	}
	e.transition = [...]string{"equal", "better", "worse", "mixed"}[one(better)+2*one(worse)]
	witnessed := !e.partial || internal+external >= 2
	switch {
	case known == 0:
		e.category = "unclassified"
	case internal+external == 0:
		e.category = "distant"
	case external == 0:
		e.category = "internal"
	case externalBefore && !externalAfter && witnessed:
		e.category, e.covered = "reachability_loss", m.covered(e.prefix)
	case !externalBefore && externalAfter && witnessed:
		e.category = "reachability_gain"
	case external == 1:
		e.category = "single_external"
	default:
		e.category = "multiple_external"
	}
}

// covered leaves out default routes, which say nothing of a destination.
func (m *model) covered(p netip.Prefix) bool {
	for _, f := range m.feeds {
		for cover, e := range f.heard {
			if len(e.paths) > 0 && cover.Bits() > 0 && cover.Bits() < p.Bits() && cover.Contains(p.Addr()) {
				return true
			}
		}
	}
	return false
}
