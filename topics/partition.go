package topics

import (
	"encoding/binary"
	"net/netip"

	"github.com/needle-bgp/needle/internal/bgp"
	"github.com/needle-bgp/needle/schemas"
)

// Home returns which of n partitions analyses a prefix: that of its enclosing
// /16 or /32, so that a prefix meets its more-specifics. A shorter prefix is
// also sent to the other partitions, as context.
//
// Stored state depends on this function, so it must never change.
func Home(p netip.Prefix, n int) int {
	var block uint32
	if addr := p.Addr(); addr.Is4() {
		b := addr.As4()
		block = uint32(binary.BigEndian.Uint16(b[:]))
	} else {
		b := addr.As16()
		block = binary.BigEndian.Uint32(b[:])
	}
	const golden = 0x9e3779b1 // Fibonacci hashing spreads neighbouring blocks
	return int(uint64(block*golden) * uint64(n) >> 32)
}

// BlockBits is the length of the blocks that [Home] goes by, in a family.
func BlockBits(addr netip.Addr) int {
	if addr.Is4() {
		return 16
	}
	return 32
}

func spansBlocks(p netip.Prefix) bool { return p.Bits() < BlockBits(p.Addr()) }

// splitUpdate gives each partition its prefixes with one copy of the
// attributes. The part that is counted is the home of the first prefix.
func splitUpdate(u *schemas.Update, n int, send func(int, *schemas.Update)) {
	if u.Kind != schemas.UpdateKind_UPDATE_KIND_ROUTES && u.Kind != schemas.UpdateKind_UPDATE_KIND_TABLE_ROUTES {
		for p := range n {
			send(p, u)
		}
		return
	}
	lists := [2]bgp.NLRI{routes(u, u.Withdrawn), routes(u, u.Announced)}
	first, whole := -1, true
	for _, list := range lists {
		for prefix := range list.All() {
			home := Home(prefix, n)
			if first < 0 {
				first = home
			}
			whole = whole && home == first && !spansBlocks(prefix)
		}
	}
	if whole {
		send(max(first, 0), u)
		return
	}
	parts := make([][2][]byte, n)
	for i, list := range lists {
		for prefix, pathID := range list.All() {
			from := Home(prefix, n)
			to := from + 1
			if spansBlocks(prefix) {
				from, to = 0, n
			}
			for p := from; p < to; p++ {
				parts[p][i] = appendRoute(parts[p][i], u.AddPath, prefix, pathID)
			}
		}
	}
	for p, lists := range parts {
		if lists[0] == nil && lists[1] == nil {
			continue
		}
		part := &schemas.Update{
			Session: u.Session, Kind: u.Kind, Family: u.Family, AddPath: u.AddPath,
			Withdrawn: lists[0], Announced: lists[1], Counted: u.Counted && p == first,
		}
		if part.Announced != nil {
			part.Attributes = u.Attributes
		}
		send(p, part)
	}
}

func splitTraffic(t *schemas.Traffic, n int, send func(int, *schemas.Traffic)) {
	parts := make([][]*schemas.Volume, n)
	for _, v := range t.Volumes {
		if prefix, err := netip.ParsePrefix(v.Prefix); err == nil {
			home := Home(prefix, n)
			parts[home] = append(parts[home], v)
		}
	}
	for p, volumes := range parts {
		if volumes != nil {
			send(p, &schemas.Traffic{Basis: t.Basis, Table: t.Table, Volumes: volumes})
		}
	}
}

func routes(u *schemas.Update, data []byte) bgp.NLRI {
	return bgp.NLRI{Family: bgp.Family(u.Family), AddPath: u.AddPath, Data: data}
}

// WithoutContext returns the update that one of n partitions got, less the short
// prefixes that it got only as context.
func WithoutContext(u *schemas.Update, partition, n int) *schemas.Update {
	own := func(data []byte) []byte {
		var kept []byte
		context := false
		for prefix := range routes(u, data).All() {
			context = context || spansBlocks(prefix) && Home(prefix, n) != partition
		}
		if !context {
			return data
		}
		for prefix, pathID := range routes(u, data).All() {
			if Home(prefix, n) == partition {
				kept = appendRoute(kept, u.AddPath, prefix, pathID)
			}
		}
		return kept
	}
	withdrawn, announced := own(u.Withdrawn), own(u.Announced)
	if len(withdrawn)+len(announced) == len(u.Withdrawn)+len(u.Announced) {
		return u
	}
	return &schemas.Update{
		Session: u.Session, Kind: u.Kind, Family: u.Family, AddPath: u.AddPath, Counted: u.Counted,
		Withdrawn: withdrawn, Announced: announced, Attributes: u.Attributes,
	}
}

func appendRoute(dst []byte, addPath bool, prefix netip.Prefix, pathID uint32) []byte {
	if addPath {
		dst = binary.BigEndian.AppendUint32(dst, pathID)
	}
	return bgp.AppendPrefix(dst, prefix)
}
