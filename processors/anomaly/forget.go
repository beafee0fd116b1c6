package anomaly

import "github.com/needle-bgp/needle/internal/rib"

// needs keeps the RIB from forgetting a prefix that has an open case, or that the
// watch list names. A more-specific of a listed prefix is not kept, since there
// is no limit to how many of those can come and go.
func (d *detector) needs(row rib.RowID) bool {
	if p := d.profileOf(row); p != nil && len(p.cases) > 0 {
		return true
	}
	prefix := d.table.Prefix(row)
	entry := d.data.Watch.Match(prefix)
	return entry != nil && entry.Prefix == prefix
}

// forget drops the profiles of prefixes that the RIB forgets.
func (d *detector) forget(rows []rib.RowID) {
	for _, row := range rows {
		if d.profileOf(row) != nil {
			d.markDirty(row)
			d.profiles[row] = nil
			delete(d.changed, row)
		}
	}
}
