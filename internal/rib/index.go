package rib

import (
	"encoding/binary"
	"net/netip"

	"github.com/needle-bgp/needle/internal/flat"
)

// index finds the row of a masked prefix.
type index struct {
	short flat.Map[RowID]
	// long has the few IPv6 prefixes that do not fit in a number.
	long map[netip.Prefix]RowID
}

// shortKey packs a prefix's first 56 bits, its family and its length.
func shortKey(p netip.Prefix) (key uint64, fits bool) {
	if p.Addr().Is4() {
		b := p.Addr().As4()
		return uint64(binary.BigEndian.Uint32(b[:]))<<32 | uint64(p.Bits()), true
	}
	b := p.Addr().As16()
	return binary.BigEndian.Uint64(b[:]) | 0x80 | uint64(p.Bits()), p.Bits() <= 56
}

func (x *index) find(p netip.Prefix) (RowID, bool) {
	if key, fits := shortKey(p); fits {
		return x.short.Get(key)
	}
	id, ok := x.long[p]
	return id, ok
}

func (x *index) add(p netip.Prefix, id RowID) {
	if key, fits := shortKey(p); fits {
		*x.short.At(key) = id
	} else {
		x.long[p] = id
	}
}
