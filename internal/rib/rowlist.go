package rib

import (
	"iter"
	"slices"
)

// maxListed is the most rows that are listed for a session. For a larger table it
// is cheap enough to search the whole RIB.
const maxListed = 1 << 14

// rowList says where a small session has routes, so that its End-of-RIB or its end
// costs no more than those routes did. It may repeat rows, or have some too many.
type rowList struct {
	ids []RowID
	// overflowed is set once the session has outgrown the list.
	overflowed bool
}

// cellAdded is called when a session has been given a cell in a row.
func (t *Table) cellAdded(id RowID, s *Session) {
	t.hold(s.Router, 1)
	list := &s.rows
	if len(list.ids) == maxListed {
		if t.tidyRows(s); len(list.ids) > maxListed/2 {
			*list = rowList{overflowed: true}
		}
	}
	if !list.overflowed {
		list.ids = append(list.ids, id)
	}
}

// tidyRows sorts a session's list, and leaves only the rows where it has a cell.
func (t *Table) tidyRows(s *Session) {
	slices.Sort(s.rows.ids)
	s.rows.ids = slices.DeleteFunc(slices.Compact(s.rows.ids), func(id RowID) bool {
		if uint32(id) >= t.rows.len {
			return true
		}
		_, ok := t.rows.at(uint32(id)).find(s.ID)
		return !ok
	})
}

// rowsOf yields, in order, the rows in which a session may have a cell.
func (t *Table) rowsOf(s *Session) iter.Seq[RowID] {
	if !s.rows.overflowed {
		t.tidyRows(s)
		t.work += len(s.rows.ids)
		return slices.Values(s.rows.ids)
	}
	t.work += int(t.rows.len)
	return func(yield func(RowID) bool) {
		for id := range RowID(t.rows.len) {
			if !yield(id) {
				return
			}
		}
	}
}
