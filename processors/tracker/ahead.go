package tracker

import (
	"github.com/needle-bgp/needle/internal/base/prefetch"
	"github.com/needle-bgp/needle/internal/rib"
)

// Each loop here follows one pointer for a whole batch of rows, so that the cache
// misses overlap.
const batch = 32

func (g *grouper) prefetchHistories(rows []rib.RowID) {
	for _, row := range rows {
		if int(row) < len(g.histories) {
			prefetch.Value(&g.histories[row])
		}
	}
	for _, row := range rows {
		if int(row) < len(g.histories) {
			prefetch.Value(g.histories[row])
		}
	}
}

func (g *grouper) prefetchEvents(rows []rib.RowID) {
	g.prefetchHistories(rows)
	for _, row := range rows {
		prefetch.Value(g.openAt(row))
	}
	for _, row := range rows {
		if e := g.openAt(row); e != nil {
			prefetch.Slice(e.touches)
		}
	}
}

func (g *grouper) openAt(row rib.RowID) *event {
	if int(row) >= len(g.histories) || g.histories[row] == nil {
		return nil
	}
	return g.histories[row].open
}

// prefetchRoutes fetches the routes that the rows' events compare when they close.
func (g *grouper) prefetchRoutes(rows []rib.RowID) {
	g.prefetchEvents(rows)
	g.table.PrefetchRows(rows)
	g.attrs = g.attrs[:0]
	for _, row := range rows {
		for _, t := range g.openAt(row).touches {
			if sole := g.table.Router(t.router).Best(); sole != nil {
				g.attrs = append(g.attrs, g.table.SessionElement(row, sole).Attrs)
			}
			g.attrs = append(g.attrs, t.before.Attrs)
		}
	}
	g.table.PrefetchAttrs(g.attrs)
}
