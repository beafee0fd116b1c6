package buddy

import (
	"errors"

	"github.com/needle-bgp/needle/internal/base/flatmap"
	"github.com/needle-bgp/needle/internal/base/varint"
	"github.com/needle-bgp/needle/internal/protocol/pathchange"
)

// prefixID stands for a prefix at all the monitors of a task. Zero is none. IDs
// depend on the partitioning, so they must never break a tie.
type prefixID uint32

// shortestCover keeps default routes and the like from vouching for anything.
const shortestCover = 8

type prefixTable struct {
	rows []prefixRow
	ids  flatmap.Prefixes[prefixID]
	// added counts rows by the first byte of their address. While that count
	// stands still, no prefix there can have gained a parent.
	added  [256]uint32
	stored int
}

type prefixRow struct {
	pathchange.Prefix
	parent prefixID
	asOf   uint32
}

func newPrefixTable() *prefixTable {
	return &prefixTable{rows: make([]prefixRow, 1)}
}

func (t *prefixTable) intern(p pathchange.Prefix) prefixID {
	id, ok := t.ids.Get(p.Net())
	if !ok {
		id = prefixID(len(t.rows))
		t.ids.Put(p.Net(), id)
		t.rows = append(t.rows, prefixRow{Prefix: p})
		t.added[p[1]]++
	}
	return id
}

// parent returns the longest prefix that covers another, at any monitor.
func (t *prefixTable) parent(id prefixID) prefixID {
	row := &t.rows[id]
	if added := t.added[row.Prefix[1]]; row.asOf != added {
		row.parent, row.asOf = 0, added
		for p := row.Prefix; row.parent == 0 && p.Bits() > shortestCover; {
			p = p.Wider()
			row.parent, _ = t.ids.Get(p.Net())
		}
	}
	return row.parent
}

func (t *prefixTable) compare(a, b prefixID) int { return t.rows[a].Compare(t.rows[b].Prefix) }

// Save implements [stream.State].
func (t *prefixTable) Save(put func(string, []byte)) {
	for rows := t.rows[1:]; t.stored < len(rows); {
		page := t.stored / pageSize
		t.stored = min((page+1)*pageSize, len(rows))
		var w varint.Writer
		for _, row := range rows[page*pageSize : t.stored] {
			w = row.AppendTo(w)
		}
		put(varint.Key(uint32(page)), w)
	}
}

// Load implements [stream.State].
func (t *prefixTable) Load(key string, value []byte) error {
	if key != varint.Key(uint32(t.stored/pageSize)) {
		return errors.New("the page before it is missing")
	}
	r := varint.NewReader(value)
	for ; r.More(); t.stored++ {
		t.intern(pathchange.ReadPrefix(r))
	}
	return r.Err()
}
