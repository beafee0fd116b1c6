// Package links packs AS links and prefixes into the 64-bit numbers that
// schemas.LinkCounts carries, and unpacks them. The numbers are stored in topics
// and in saved state, so the packing must not change.
package links

import (
	"encoding/binary"
	"net/netip"
)

// Key packs the link between two adjacent ASes. The near one is closer to the
// vantage point.
func Key(near, far uint32) uint64 { return uint64(near)<<32 | uint64(far) }

// Ends undoes [Key].
func Ends(key uint64) (near, far uint32) { return uint32(key >> 32), uint32(key) }

const isIPv6 = 1 << 63

// PackPrefix packs a prefix's family, its length and its first 48 bits, so a
// longer IPv6 prefix becomes its /48. The number is never 0, and is lowest for
// short IPv4 prefixes.
func PackPrefix(p netip.Prefix) uint64 {
	if p.Addr().Is4() {
		b := p.Addr().As4()
		return uint64(p.Bits()+1)<<48 | uint64(binary.BigEndian.Uint32(b[:]))
	}
	b := p.Addr().As16()
	return isIPv6 | uint64(min(p.Bits(), 48)+1)<<48 | binary.BigEndian.Uint64(b[:])>>16
}

// UnpackPrefix undoes [PackPrefix].
func UnpackPrefix(packed uint64) netip.Prefix {
	var b [16]byte
	bits := int(uint8(packed>>48)) - 1
	if packed&isIPv6 == 0 {
		binary.BigEndian.PutUint32(b[:], uint32(packed))
		return netip.PrefixFrom(netip.AddrFrom4([4]byte(b[:4])), bits)
	}
	binary.BigEndian.PutUint64(b[:], packed<<16)
	return netip.PrefixFrom(netip.AddrFrom16(b), bits)
}
