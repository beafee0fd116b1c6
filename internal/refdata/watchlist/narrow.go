package watchlist

import (
	"encoding/binary"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/schemas"
)

// Narrow returns an update with only the routes that lie inside a listed prefix
// or cover one, or nil if it has none. A default route does not count.
func (l *List) Narrow(u *schemas.Update) *schemas.Update {
	if l == nil {
		return nil
	}
	keep := func(prefixes []byte) (kept []byte) {
		nlri := bgp.NLRI{Family: bgp.IPv4, AddPath: u.AddPath, Data: prefixes}
		if u.Family == schemas.Family_FAMILY_IPV6 {
			nlri.Family = bgp.IPv6
		}
		for prefix, id := range nlri.All() {
			if prefix.Bits() == 0 || !l.table.OverlapsPrefix(prefix) {
				continue
			}
			if u.AddPath {
				kept = binary.BigEndian.AppendUint32(kept, id)
			}
			kept = bgp.AppendPrefix(kept, prefix)
		}
		return kept
	}
	withdrawn, announced := keep(u.Withdrawn), keep(u.Announced)
	if withdrawn == nil && announced == nil {
		return nil
	}
	return &schemas.Update{
		Session: u.Session, Kind: u.Kind, Family: u.Family, AddPath: u.AddPath,
		Withdrawn: withdrawn, Announced: announced, Attributes: u.Attributes,
	}
}
