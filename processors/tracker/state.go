package tracker

import (
	"errors"

	"github.com/needle-bgp/needle/internal/base/varint"
	"github.com/needle-bgp/needle/internal/rib"
	"github.com/needle-bgp/needle/stream"
)

// eventState saves each prefix's history and open event under its row ID.
type eventState struct{ *eventGrouper }

func (g *eventGrouper) markDirty(row rib.RowID, h *history) {
	if !h.dirty && g.task.Durable() {
		h.dirty = true
		g.dirty = append(g.dirty, row)
	}
}

func (g eventState) Save(put func(string, []byte)) {
	var w varint.Writer
	for i, row := range g.dirty {
		g.prefetchForSave(i)
		h := g.histories[row]
		if h == nil {
			put(varint.Key(uint32(row)), nil) // it has been forgotten
			continue
		}
		h.dirty = false
		w = w[:0].Int(int64(h.start)).Int(int64(h.last - h.start))
		for _, r := range [...]run{h.streak, h.unbroken} {
			w = w.Int(int64(h.start - r.start)).Uint(uint64(r.events)).Uint(uint64(r.updates))
		}
		if e := h.open; e != nil {
			w = w.Uint(uint64(e.updates)).Uint(uint64(e.medChanges)).Uint(uint64(e.moves)).Uint(uint64(e.pathChanges)).Bool(e.partial)
			for _, t := range e.routers {
				w = w.Uint(uint64(t.router)).Uint(uint64(t.updates)).Bool(t.moved)
				w = rib.SaveElement(rib.SaveElement(w, t.before), t.best)
			}
		}
		put(varint.Key(uint32(row)), w)
	}
	g.dirty = g.dirty[:0]
}

func (g eventState) Load(key string, value []byte) error {
	row, err := varint.ParseKey(key)
	if err != nil || int(row) >= g.table.Len() {
		return errors.New("no such row")
	}
	r := varint.NewReader(value)
	h := g.history(rib.RowID(row))
	h.start = stream.Time(r.Int())
	h.last = h.start + stream.Time(r.Int())
	for _, into := range [...]*run{&h.streak, &h.unbroken} {
		*into = run{start: h.start - stream.Time(r.Int()), events: uint32(r.Uint()), updates: uint32(r.Uint())}
	}
	if !r.More() {
		return r.Err()
	}
	e := &event{updates: uint32(r.Uint()), medChanges: uint32(r.Uint()), moves: uint32(r.Uint()), pathChanges: uint32(r.Uint()), partial: r.Bool()}
	for len(e.routers) == 0 || r.More() {
		e.routers = append(e.routers, routerActivity{
			router: g.table.LoadRouter(r), updates: uint32(r.Uint()), moved: r.Bool(),
			before: g.table.LoadElement(r), best: g.table.LoadElement(r),
		})
	}
	h.open = e
	g.schedule(rib.RowID(row), h)
	return r.Err()
}
