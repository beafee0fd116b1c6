package buddy

import (
	"hash/maphash"
	"net/netip"

	"github.com/needle-bgp/needle/internal/base/prefetch"
	"github.com/needle-bgp/needle/internal/protocol/pathchange"
	"github.com/needle-bgp/needle/schemas"
)

// mostExpected keeps what is fetched ahead within the cache.
const mostExpected = 256

// expected is a move that is about to be heard.
type expected struct {
	monitor *monitor
	prefix  netip.Prefix
	slot    *pathID // where the search for its path starts
	route   *route
}

// prefetchMoves fetches what hearing a record's first moves will touch. Each loop
// follows one pointer for all of them, so that the cache misses overlap.
func (s *monitors) prefetchMoves(record *schemas.Moves) {
	for _, list := range record.Monitors {
		prefetch.Slice(list.Packed)
	}
	soon := s.scratch.expected[:0]
	for _, list := range record.Monitors {
		m := s.byName[list.Monitor]
		for r := pathchange.NewReader(list.Packed); m != nil && len(soon) < mostExpected && r.Next(); {
			slot := &m.paths.slots[int(uint32(maphash.Bytes(m.paths.seed, r.Path)))&(len(m.paths.slots)-1)]
			soon = append(soon, expected{monitor: m, prefix: r.Prefix.Net(), slot: slot})
			prefetch.Value(slot)
			s.prefixes.ids.Prefetch(r.Prefix.Net())
		}
	}
	for i := range soon {
		e := &soon[i]
		prefetch.Value(&e.monitor.paths.nodes[*e.slot])
		id, _ := s.prefixes.ids.Get(e.prefix)
		e.route = e.monitor.find(id)
		prefetch.Value(e.route)
	}
	for _, e := range soon {
		nodes := e.monitor.paths.nodes
		prefetch.Value(&nodes[nodes[*e.slot].parent])
		if e.route != nil {
			prefetch.Value(&nodes[e.route.path()])
		}
	}
	s.scratch.expected = soon
}

// prefetchWaiting fetches what judging the oldest waiting tick will touch.
func (m *monitor) prefetchWaiting() {
	now := m.log.at(m.log.judged).at
	for i := m.log.judged; i < min(m.log.end, m.log.judged+mostExpected) && m.log.at(i).at == now; i++ {
		c := m.log.at(i)
		prefetch.Value(m.find(c.prefix()))
		prefetch.Value(&m.paths.nodes[c.to])
		prefetch.Value(&m.paths.nodes[c.from])
		if earlier, ok := m.log.find(c.earlier); ok {
			prefetch.Value(m.log.at(earlier))
		}
	}
}
