package buddy

import (
	"time"

	"github.com/needle-bgp/needle/internal/protocol/pathchange"
	"github.com/needle-bgp/needle/internal/rib"
)

// Forgetting has two steps. When the RIB forgets a withdrawn route, its monitor is
// told to do the same, which does not depend on the partitioning. Later, each task
// reclaims the memory that nothing refers to any more, which changes no result.

// forget tells a monitor that the RIB has forgotten one of its withdrawn routes,
// unless its router has another for the prefix.
func (o *observer) forget(row rib.RowID, s *rib.Session) {
	if o.table.Element(row, s.Router).Attrs == 0 {
		o.queue(s.Router, &pathchange.Move{Flags: pathchange.Forgotten, Prefix: pathchange.PrefixOf(o.table.Prefix(row))})
	}
}

// forget drops a monitor's last path to a prefix, and its dossier. The prefix's
// changes and its model expire by themselves.
func (s *monitors) forget(m *monitor, prefix pathchange.Prefix) {
	// The forgotten routes of one midnight all arrive within a second or two.
	s.reclaiming.By(s.task.Now().Next(time.Minute))
	p, known := s.prefixes.ids.Get(prefix.Net())
	if !known || m.find(p) == nil {
		return
	}
	m.setPath(p, 0, withdrawn)
	s.clear(m, p, 0)
	if s.dossiers.Get(m.key(p)) != nil {
		s.dossiers.Delete(m.key(p))
	}
}

// reclaim frees the IDs of the prefixes that nothing refers to.
func (s *monitors) reclaim() {
	used := s.prefixes.recount()
	for _, m := range s.list {
		m.reclaim(used)
	}
	use := func(ids ...uint32) {
		for _, p := range ids {
			if int(p) < len(used) {
				used[p] = true
			}
		}
	}
	for key, dossier := range s.dossiers.Unordered() {
		use(uint32(key))
		for _, skewer := range dossier.Skewers {
			use(skewer.Candidates...)
		}
	}
	for key, model := range s.models.Unordered() {
		use(uint32(key))
		use(model.Buddies...)
	}
}

// reclaim marks the prefixes that a monitor has a path, a warning or a change for,
// and frees the pages of routes that have none. A monitor with no path left hears
// nothing that would make it tidy up, so its unused paths go here too.
func (m *monitor) reclaim(used []bool) {
	hasPaths := false
	for page, routes := range m.routes {
		if routes == nil {
			continue
		}
		needed := false
		for i, r := range routes {
			if _, logged := m.log.find(r.last); logged || r.path() != 0 || r.warned() {
				used[page*pageSize+i], needed = true, true
				hasPaths = hasPaths || r.path() != 0
			}
		}
		if !needed {
			m.routes[page] = nil
			m.markDirty(page)
		}
	}
	if !hasPaths && len(m.paths.nodes) > 1 {
		m.collectPaths()
	}
}
