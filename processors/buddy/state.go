package buddy

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/needle-bgp/needle/internal/base/varint"
	"github.com/needle-bgp/needle/internal/protocol/pathchange"
)

// A monitor is stored as a head, then pages of its log, then pages of its routes.
// Paths are spelt out, so that their numbers can change. Marks and counts are
// worked out again.
const (
	logPages   = "/log/"
	routePages = "/routes/"
)

// stored is how much of a monitor the store has.
type stored struct {
	log span
	// dirty holds pages of routes. It is nil unless the task is durable.
	dirty map[int]struct{}
}

// Save implements [stream.State].
func (s *monitors) Save(put func(string, []byte)) {
	for _, m := range s.list {
		key := varint.Key(uint32(m.index))
		put(key, varint.Writer{}.Bytes([]byte(m.name)).Uint(uint64(m.allMonitors)).Int(m.offset).Uint(uint64(m.latest)).
			Bool(m.trainsAll).Uint(uint64(m.trainedAt)).Uint(uint64(m.log.first)).Uint(uint64(m.log.judged)))
		m.saveLog(func(page int, value []byte) { put(key+logPages+varint.Key(uint32(page)), value) })
		m.saveRoutes(func(page int, value []byte) { put(key+routePages+varint.Key(uint32(page)), value) })
	}
}

func (m *monitor) saveLog(put func(page int, value []byte)) {
	l, had := &m.log, m.stored.log
	for page := had.from / pageSize; page < l.first/pageSize && page*pageSize < had.to; page++ {
		put(page, nil)
	}
	next := max(l.first, had.to)
	var w varint.Writer
	var path pathchange.Path
	for next < l.end {
		page := next / pageSize
		from := max(l.first, page*pageSize)
		next = min(l.end, (page+1)*pageSize)
		w = w[:0].Uint(uint64(from))
		for i := from; i < next; i++ {
			c := l.at(i)
			path = m.paths.spell(path, c.from)
			w = w.Uint(uint64(c.at)).Uint(uint64(c.who)).Bytes(path)
			path = m.paths.spell(path, c.to)
			w = w.Bytes(path)
		}
		put(page, w)
	}
	m.stored.log = span{l.first, l.end}
}

func (m *monitor) saveRoutes(put func(page int, value []byte)) {
	var w varint.Writer
	var path pathchange.Path
	for _, page := range slices.Sorted(maps.Keys(m.stored.dirty)) {
		if m.routes[page] == nil {
			put(page, nil)
			continue
		}
		w = w[:0]
		for _, r := range m.routes[page] {
			path = m.paths.spell(path, r.path())
			w = w.Bool(r.current() == 0).Bytes(path)
		}
		put(page, w)
	}
	clear(m.stored.dirty)
}

// Load implements [stream.State].
func (s *monitors) Load(key string, value []byte) error {
	r := varint.NewReader(value)
	if key == varint.Key(uint32(len(s.list))) {
		m := s.monitor(string(r.Bytes()))
		m.allMonitors, m.offset, m.latest = uint32(r.Uint()), r.Int(), tick(r.Uint())
		m.trainsAll, m.trainedAt = r.Bool(), tick(r.Uint())
		m.log.first, m.log.judged = int(r.Uint()), int(r.Uint())
		m.log.end, m.stored.log = m.log.first, span{m.log.first, m.log.first}
		return r.Err()
	}
	rest, ok := strings.CutPrefix(key, varint.Key(uint32(len(s.list)-1)))
	if !ok {
		return errors.New("its monitor is missing")
	}
	m := s.list[len(s.list)-1]
	if strings.HasPrefix(rest, logPages) {
		return m.loadLog(r, len(s.prefixes.rows))
	}
	page, err := varint.ParseKey(strings.TrimPrefix(rest, routePages))
	if err != nil {
		return err
	}
	for p := prefixID(page * pageSize); r.More(); p++ {
		var flags uint32
		if r.Bool() {
			flags = withdrawn
		}
		path := m.paths.intern(pathchange.ReadPath(r))
		if path != 0 && int(p) >= len(s.prefixes.rows) {
			return fmt.Errorf("prefix %d is missing", p)
		}
		m.setPath(p, path, flags)
	}
	clear(m.stored.dirty)
	return r.Err()
}

// checkRestored makes sure that what the saved state refers to was saved too.
func (s *monitors) checkRestored() error {
	for key := range s.warnings.All() {
		if uint64(key>>32) >= uint64(len(s.list)) || int(prefixID(key)) >= len(s.prefixes.rows) {
			return fmt.Errorf("the monitor or the prefix of warning %d is missing", key)
		}
	}
	for _, m := range s.list {
		if m.log.first < 0 || m.log.judged < m.log.first {
			return fmt.Errorf("monitor %s has changes waiting from %d, but its log starts at %d", m.name, m.log.judged, m.log.first)
		}
	}
	return nil
}

func (m *monitor) loadLog(r *varint.Reader, prefixes int) error {
	position := int(r.Uint())
	if position > m.log.end {
		return fmt.Errorf("the changes from %d are missing", m.log.end)
	}
	for ; r.More(); position++ {
		c := change{at: tick(r.Uint()), who: uint32(r.Below(prefixes<<2, "prefix"))}
		c.from, c.to = m.paths.intern(pathchange.ReadPath(r)), m.paths.intern(pathchange.ReadPath(r))
		if position >= m.log.first {
			m.record(c)
		}
	}
	m.stored.log.to = m.log.end
	return r.Err()
}
