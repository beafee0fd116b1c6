package rib

import (
	"net/netip"

	"github.com/needle-bgp/needle/internal/base/prefetch"
	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/schemas"
)

// Nothing in this file changes the table. It fetches what coming updates will
// touch: each loop follows one pointer for a whole batch, so that the cache misses
// overlap and have been served by the time that the next loop runs.

// longList is the size in bytes from which a list of prefixes is a batch of its
// own, fetched piece by piece as it is applied.
const longList, pieceLen = 64, 64

// lookahead is memory that is reused from one batch to the next.
type lookahead struct {
	words  []expected
	rows   []RowID
	hashes []uint32
	attrs  []AttrsID
}

// expected is a session's coming word on a prefix.
type expected struct {
	prefix  netip.Prefix
	session SessionID
	row     *row
}

func (t *Table) prefetchUpdates(updates []*schemas.Update) {
	for _, u := range updates {
		prefetch.Value(u)
	}
	for _, u := range updates {
		prefetch.Slice(u.Withdrawn)
		prefetch.Slice(u.Announced)
		prefetch.Slice(u.Attributes)
	}
	a := &t.ahead
	a.hashes = a.hashes[:0]
	for _, u := range updates {
		if u.Session == nil {
			continue // it is about a whole source
		}
		if len(u.Announced) > 0 {
			a.hashes = append(a.hashes, t.attrs.hash(u.Attributes))
		}
		s := t.findSession(u.Session)
		for _, data := range [...][]byte{u.Withdrawn, u.Announced} {
			if s != nil && len(data) < longList {
				t.expect(s, bgp.NLRI{Family: bgp.Family(u.Family), AddPath: u.AddPath, Data: data})
			}
		}
	}
	t.attrs.prefetchChains(a.hashes)
	t.prefetchExpected()
}

func (t *Table) expect(s *Session, list bgp.NLRI) {
	for prefix := range list.All() {
		t.index.Prefetch(prefix)
		t.ahead.words = append(t.ahead.words, expected{prefix: prefix, session: s.ID})
	}
}

func (t *Table) prefetchExpected() {
	a := &t.ahead
	words := a.words[:0]
	a.rows, a.attrs = a.rows[:0], a.attrs[:0]
	for _, w := range a.words {
		if id, ok := t.index.Get(w.prefix); ok {
			w.row = t.rows.at(uint32(id))
			prefetch.Value(w.row)
			words, a.rows = append(words, w), append(a.rows, id)
		}
	}
	for _, w := range words {
		if i, ok := w.row.find(w.session); ok {
			prefetch.Value(&w.row.cells[i])
		} else {
			prefetch.Slice(w.row.cells)
		}
	}
	for _, tell := range t.observers.soon {
		tell(a.rows)
	}
	for _, w := range words {
		if i, ok := w.row.find(w.session); ok {
			a.attrs = append(a.attrs, w.row.cells[i].attrs)
		}
	}
	t.PrefetchAttrs(a.attrs)
	a.words = a.words[:0]
}

// PrefetchRows prepares for [Table.Element] on some rows.
func (t *Table) PrefetchRows(rows []RowID) {
	for _, id := range rows {
		prefetch.Value(t.rows.at(uint32(id)))
	}
	for _, id := range rows {
		prefetch.Slice(t.rows.at(uint32(id)).cells)
	}
}

// PrefetchAttrs prepares for [Table.Decode] on elements with these attributes.
func (t *Table) PrefetchAttrs(ids []AttrsID) {
	for _, id := range ids {
		prefetch.Value(t.attrs.entries.at(uint32(id)))
	}
	for _, id := range ids {
		prefetch.Slice(t.attrs.get(id))
	}
}

// prefetchChains prepares for interning attributes with these hashes.
func (p *attrPool) prefetchChains(hashes []uint32) {
	for _, hash := range hashes {
		prefetch.Value(p.bucket(hash))
	}
	for _, hash := range hashes {
		prefetch.Value(p.entries.at(uint32(*p.bucket(hash))))
	}
	for _, hash := range hashes {
		if e := p.entries.at(uint32(*p.bucket(hash))); e.hash == hash {
			prefetch.Slice(p.arena.bytes(e.at, e.size))
		} else {
			prefetch.Value(p.entries.at(uint32(e.next)))
		}
	}
}
