package pathchange

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"

	"github.com/needle-bgp/needle/internal/base/varint"
	"github.com/needle-bgp/needle/internal/protocol/bgp"
)

// Prefix is a byte that is 1 for IPv6, the address, and the length. It is
// smaller than a [netip.Prefix], holds no pointer, and is quicker to hash.
type Prefix [18]byte

// PrefixOf converts a masked prefix.
func PrefixOf(p netip.Prefix) (out Prefix) {
	if p.Addr().Is4() {
		*(*[4]byte)(out[1:]) = p.Addr().As4()
	} else {
		out[0], *(*[16]byte)(out[1:]) = 1, p.Addr().As16()
	}
	out[17] = byte(p.Bits())
	return out
}

// Net undoes [PrefixOf].
func (p Prefix) Net() netip.Prefix {
	if p[0] == 0 {
		return netip.PrefixFrom(netip.AddrFrom4([4]byte(p[1:])), p.Bits())
	}
	return netip.PrefixFrom(netip.AddrFrom16([16]byte(p[1:])), p.Bits())
}

// Bits returns the length.
func (p Prefix) Bits() int { return int(p[17]) }

// Wider returns the prefix that is one bit shorter, which there must be.
func (p Prefix) Wider() Prefix {
	p[17]--
	p[1+p[17]/8] &^= 0x80 >> (p[17] % 8)
	return p
}

// Compare orders prefixes by family, address and length.
func (p Prefix) Compare(o Prefix) int { return bytes.Compare(p[:], o[:]) }

// AppendTo packs the prefix.
func (p Prefix) AppendTo(w varint.Writer) varint.Writer {
	return w.Uint(uint64(p[17])<<1 | uint64(p[0])).Bytes(p[1 : 1+(p.Bits()+7)/8])
}

// ReadPrefix undoes [Prefix.AppendTo].
func ReadPrefix(r *varint.Reader) (p Prefix) {
	head, addr := r.Uint(), r.Bytes()
	is6, bits := head&1, head>>1
	if bits > 32+96*is6 || uint64(len(addr)) != (bits+7)/8 {
		r.Fail(errors.New("a prefix has an impossible length"))
		return p
	}
	p[0], p[17] = byte(is6), byte(bits)
	copy(p[1:], addr)
	return p
}

// MaxHops is the length at which a path is cut off.
const MaxHops = 255

// Path is AS numbers of four bytes each, the monitor's end first.
type Path []byte

// AppendPath appends a route's path without prepending or sets. It stops at the
// first occurrence of the origin, since what an origin puts behind itself to
// steer traffic is no change of route.
func AppendPath(dst Path, path bgp.Path) Path {
	start := len(dst)
	var last uint32
	for as := range path.Sequence() {
		if as != last && len(dst)-start < 4*MaxHops {
			dst, last = binary.BigEndian.AppendUint32(dst, as), as
		}
	}
	for i := start; i < len(dst); i += 4 {
		if binary.BigEndian.Uint32(dst[i:]) == last {
			return dst[:i+4]
		}
	}
	return dst
}

// ReadPath reads a path that was written as a byte string.
func ReadPath(r *varint.Reader) Path {
	p := r.Bytes()
	if len(p)%4 != 0 || len(p) > 4*MaxHops {
		r.Fail(errors.New("a path has an impossible length"))
		return nil
	}
	return p
}

// Len returns the number of hops.
func (p Path) Len() int { return len(p) / 4 }

// At returns one hop.
func (p Path) At(i int) uint32 { return binary.BigEndian.Uint32(p[4*i:]) }

// Index returns where an AS first occurs, or -1.
func (p Path) Index(as uint32) int {
	for i := range p.Len() {
		if p.At(i) == as {
			return i
		}
	}
	return -1
}

// ASes returns the hops.
func (p Path) ASes() []uint32 {
	ases := make([]uint32, p.Len())
	for i := range ases {
		ases[i] = p.At(i)
	}
	return ases
}
