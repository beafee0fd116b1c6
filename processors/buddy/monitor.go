package buddy

import (
	"time"

	"github.com/needle-bgp/needle/internal/protocol/pathchange"
	"github.com/needle-bgp/needle/stream"
)

// monitor is one vantage point: its routes, and how they have changed.
type monitor struct {
	index       int
	name        string
	allMonitors uint32
	paths       pathTree
	routes      []*[pageSize]route // by prefix; a page may be nil
	log         changeLog
	// offset is added to event time, in seconds, to give a tick.
	offset int64
	latest tick
	// trainsAll is set once a prefix is monitored that is not watched. Until then
	// old changes are of no use.
	trainsAll bool
	// trainedAt is when it last trained such a prefix.
	trainedAt tick
	// livePaths is how many paths were in use when they were last counted.
	livePaths int
	// due is when its next changes are to be judged.
	due     stream.Time
	reports pathchange.Writer
	stored  stored
}

// route is a monitor's path to one prefix.
type route struct {
	state uint32 // the path, and the flags below
	last  mark
}

const (
	// withdrawn means that the path is the last one that the prefix settled on.
	withdrawn = 1 << 31
	warned    = 1 << 30
)

func (r route) path() pathID { return pathID(r.state &^ (withdrawn | warned)) }
func (r route) warned() bool { return r.state&warned != 0 }

// current returns the path, or zero if there is no route.
func (r route) current() pathID {
	if r.state&withdrawn != 0 {
		return 0
	}
	return r.path()
}

// key names what the monitor keeps on a prefix in a table.
func (m *monitor) key(p prefixID) int64 { return int64(m.index)<<32 | int64(p) }

func (m *monitor) route(p prefixID) route {
	if r := m.find(p); r != nil {
		return *r
	}
	return route{}
}

func (m *monitor) find(p prefixID) *route {
	if page := int(p / pageSize); page < len(m.routes) && m.routes[page] != nil {
		return &m.routes[page][p%pageSize]
	}
	return nil
}

// slot returns a route for changing, without marking it to be stored.
func (m *monitor) slot(p prefixID) *route {
	page := int(p / pageSize)
	for len(m.routes) <= page {
		m.routes = append(m.routes, nil)
	}
	if m.routes[page] == nil {
		m.routes[page] = new([pageSize]route)
	}
	return &m.routes[page][p%pageSize]
}

// setPath changes a route, and leaves its warning as it is.
func (m *monitor) setPath(p prefixID, path pathID, flags uint32) {
	r := m.slot(p)
	m.paths.count(r.current(), -1)
	r.state = r.state&warned | flags | uint32(path)
	m.paths.count(r.current(), 1)
	m.markDirty(int(p / pageSize))
}

// markDirty has a page of routes saved.
func (m *monitor) markDirty(page int) {
	if m.stored.dirty != nil {
		m.stored.dirty[page] = struct{}{}
	}
}

func (m *monitor) record(c change) {
	r := m.slot(c.prefix())
	c.earlier = r.last
	r.last = m.log.add(c)
}

// holds reports whether the change at a position still gives its prefix's route.
func (m *monitor) holds(position int) bool {
	c := m.log.at(position)
	r := m.route(c.prefix())
	return r.last == markOf(position) && r.current() == c.to
}

// setClock returns the tick of changes that arrive now. When an older input
// follows a newer one, the ticks carry on after a gap.
func (m *monitor) setClock(now stream.Time, window time.Duration) tick {
	second := now.UTC().Unix()
	if second+m.offset < int64(m.latest) {
		m.offset = int64(m.latest+2*ticks(window)) - second
	}
	m.latest = tick(second + m.offset)
	return m.latest
}

// schedule works out due, which is when all that happened within a window of
// the oldest waiting change is known.
func (m *monitor) schedule(window time.Duration) {
	m.due = stream.Never
	if m.log.judged < m.log.end {
		m.due = stream.TimeOf(time.Unix(int64(m.log.at(m.log.judged).at)-m.offset, 0)).Add(window).After()
	}
}

// tidy forgets what is too old or too much, once a tick has been judged. It
// drops whole ticks, since the order within one is arbitrary. It returns how many
// changes it forgot only for lack of room.
func (m *monitor) tidy(judged tick, cfg *Config) (dropped int) {
	keep := judged.before(cfg.Window)
	if m.trainsAll {
		oldest := judged.before(cfg.Training)
		m.log.forget(oldest)
		first := m.log.first
		if over := m.log.end - cfg.History - 1; over >= m.log.first {
			oldest = max(oldest, m.log.at(over).at+1)
		}
		m.log.forget(min(keep, oldest))
		dropped = m.log.first - first
	} else {
		m.log.forget(keep)
	}
	const slack = 1 << 16
	if len(m.paths.nodes) > 2*m.livePaths+slack {
		m.collectPaths()
	}
	return dropped
}

// collectPaths drops the paths that no route or change refers to, and renumbers
// the rest.
func (m *monitor) collectPaths() {
	old := m.paths
	m.paths = newPathTree()
	renumbered := make([]pathID, len(old.nodes))
	var path pathchange.Path
	keep := func(id pathID) pathID {
		if renumbered[id] == 0 {
			path = old.spell(path, id)
			renumbered[id] = m.paths.intern(path)
		}
		return renumbered[id]
	}
	for _, page := range m.routes {
		for i := 0; page != nil && i < pageSize; i++ {
			r := &page[i]
			r.state = r.state&(withdrawn|warned) | uint32(keep(r.path()))
			m.paths.count(r.current(), 1)
		}
	}
	for i := m.log.first; i < m.log.end; i++ {
		c := m.log.at(i)
		c.from, c.to = keep(c.from), keep(c.to)
	}
	m.livePaths = len(m.paths.nodes)
}
