package flatmap

import (
	"encoding/binary"
	"net/netip"
)

// Prefixes maps masked prefixes to values. The zero Prefixes is empty.
type Prefixes[V any] struct {
	short Map[V]
	// long has the few IPv6 prefixes that do not fit in a number.
	long map[netip.Prefix]V
}

// pack makes a key of a prefix's first 56 bits, its family and its length.
func pack(p netip.Prefix) (key uint64, fits bool) {
	if p.Addr().Is4() {
		b := p.Addr().As4()
		return uint64(binary.BigEndian.Uint32(b[:]))<<32 | uint64(p.Bits()), true
	}
	b := p.Addr().As16()
	return binary.BigEndian.Uint64(b[:]) | 0x80 | uint64(p.Bits()), p.Bits() <= 56
}

// Prefetch prepares for a Get.
func (x *Prefixes[V]) Prefetch(p netip.Prefix) {
	key, _ := pack(p)
	x.short.Prefetch(key)
}

// Get returns a prefix's value, and whether it has one.
func (x *Prefixes[V]) Get(p netip.Prefix) (V, bool) {
	if key, fits := pack(p); fits {
		return x.short.Get(key)
	}
	value, ok := x.long[p]
	return value, ok
}

// Put sets a prefix's value.
func (x *Prefixes[V]) Put(p netip.Prefix, value V) {
	if key, fits := pack(p); fits {
		*x.short.At(key) = value
		return
	}
	if x.long == nil {
		x.long = map[netip.Prefix]V{}
	}
	x.long[p] = value
}

// Delete removes a prefix, if it is there.
func (x *Prefixes[V]) Delete(p netip.Prefix) {
	if key, fits := pack(p); fits {
		x.short.Delete(key)
	} else {
		delete(x.long, p)
	}
}
