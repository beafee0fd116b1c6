package buddy

import (
	"errors"
	"maps"
	"slices"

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
	// changes counts the prefixes that came and went, by the first byte of their
	// address. While that count stands still, no prefix there has another parent.
	changes [256]uint32
	// used is false for a free row, which keeps its prefix until a new one takes its
	// place. No row before firstFree is free.
	used      []bool
	firstFree int
	dirty     map[int]struct{} // pages
}

type prefixRow struct {
	pathchange.Prefix
	parent prefixID
	asOf   uint32
}

func newPrefixTable() *prefixTable {
	return &prefixTable{rows: make([]prefixRow, 1), used: []bool{true}, dirty: map[int]struct{}{}}
}

func (t *prefixTable) intern(p pathchange.Prefix) prefixID {
	id, ok := t.ids.Get(p.Net())
	if !ok {
		id = t.takeRow()
		t.ids.Put(p.Net(), id)
		t.rows[id] = prefixRow{Prefix: p}
		t.changes[p[1]]++
		t.dirty[int(id-1)/pageSize] = struct{}{}
	}
	t.used[id] = true
	return id
}

// takeRow returns a row for a new prefix, which is a free one if there is any.
func (t *prefixTable) takeRow() prefixID {
	for t.firstFree < len(t.rows) && t.used[t.firstFree] {
		t.firstFree++
	}
	if t.firstFree == len(t.rows) {
		t.rows, t.used = append(t.rows, prefixRow{}), append(t.used, false)
	} else {
		old := t.rows[t.firstFree].Prefix
		t.ids.Delete(old.Net())
		t.changes[old[1]]++
	}
	return prefixID(t.firstFree)
}

// recount frees every row. The caller must then set the result to true for each ID
// that is still in use.
func (t *prefixTable) recount() (used []bool) {
	clear(t.used[1:])
	t.firstFree = 1
	return t.used
}

// parent returns the longest prefix that covers another, at any monitor.
func (t *prefixTable) parent(id prefixID) prefixID {
	row := &t.rows[id]
	if changes := t.changes[row.Prefix[1]]; row.asOf != changes {
		row.parent, row.asOf = 0, changes
		for p := row.Prefix; row.parent == 0 && p.Bits() > shortestCover; {
			p = p.Wider()
			row.parent, _ = t.ids.Get(p.Net())
		}
	}
	return row.parent
}

func (t *prefixTable) compare(a, b prefixID) int { return t.rows[a].Compare(t.rows[b].Prefix) }

// Save implements [stream.State]. Pages leave out row zero. A free row is saved
// with the prefix that it last had, and is found to be free again after loading.
func (t *prefixTable) Save(put func(string, []byte)) {
	rows := t.rows[1:]
	for _, page := range slices.Sorted(maps.Keys(t.dirty)) {
		var w varint.Writer
		for _, row := range rows[page*pageSize : min((page+1)*pageSize, len(rows))] {
			w = row.AppendTo(w)
		}
		put(varint.Key(uint32(page)), w)
	}
	clear(t.dirty)
}

// Load implements [stream.State].
func (t *prefixTable) Load(key string, value []byte) error {
	if key != varint.Key(uint32((len(t.rows)-1)/pageSize)) {
		return errors.New("the page before it is missing")
	}
	r := varint.NewReader(value)
	for r.More() {
		t.intern(pathchange.ReadPrefix(r))
	}
	clear(t.dirty)
	return r.Err()
}
