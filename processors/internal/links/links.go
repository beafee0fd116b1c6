// Package links packs the numbers of schemas.LinkCounts.
package links

import (
	"encoding/binary"
	"net/netip"
)

// Key stands for the link from the AS nearer the monitor to the one further away.
func Key(near, far uint32) uint64 { return uint64(near)<<32 | uint64(far) }

// Ends undoes [Key].
func Ends(key uint64) (near, far uint32) { return uint32(key >> 32), uint32(key) }

const isIPv6 = 1 << 63

// PackPrefix keeps a prefix's family, its length and its first 48 bits, in a
// number that is never 0 and is lowest for short IPv4 prefixes.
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
