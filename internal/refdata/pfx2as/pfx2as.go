// Package pfx2as maps addresses to the ASes that originate them.
package pfx2as

import (
	"encoding/binary"
	"net/netip"
	"slices"
)

// Table finds the longest prefix that holds an address. The zero Table is empty,
// and a nil one can be read. Readers may share a Table while nobody changes it.
type Table struct {
	// Neither keys nor values hold pointers, so the collector skips the map.
	prefixes map[key]uint32 // index into sets
	sets     [][]uint32
	setIndex map[string]uint32
	// lengths lists the prefix lengths that each family has had, in rising order.
	lengths [2][]int
}

type key struct {
	addr         [16]byte
	bits, family uint8
}

func keyOf(p netip.Prefix) key {
	return key{p.Masked().Addr().As16(), uint8(p.Bits()), family(p.Addr())}
}

func family(addr netip.Addr) uint8 {
	if addr.Is4() {
		return 0
	}
	return 1
}

// Set gives a prefix its origins, or with none removes it.
func (t *Table) Set(p netip.Prefix, origins ...uint32) {
	if len(origins) == 0 {
		delete(t.prefixes, keyOf(p))
		return
	}
	if t.prefixes == nil {
		t.prefixes, t.setIndex = map[key]uint32{}, map[string]uint32{}
	}
	name := make([]byte, 0, 16)
	for _, as := range origins {
		name = binary.BigEndian.AppendUint32(name, as)
	}
	set, ok := t.setIndex[string(name)]
	if !ok {
		set = uint32(len(t.sets))
		t.setIndex[string(name)], t.sets = set, append(t.sets, slices.Clone(origins))
	}
	t.prefixes[keyOf(p)] = set
	lengths := &t.lengths[family(p.Addr())]
	if at, found := slices.BinarySearch(*lengths, p.Bits()); !found {
		*lengths = slices.Insert(*lengths, at, p.Bits())
	}
}

// Get returns the origins of exactly this prefix, which must not be changed.
func (t *Table) Get(p netip.Prefix) []uint32 {
	if t != nil {
		if set, ok := t.prefixes[keyOf(p)]; ok {
			return t.sets[set]
		}
	}
	return nil
}

// Lookup returns the longest prefix that holds an address, and its origins, or
// no origins. A default route says nothing of who has an address, and is ignored.
func (t *Table) Lookup(addr netip.Addr) (netip.Prefix, []uint32) {
	if t != nil && addr.IsValid() {
		for _, bits := range slices.Backward(t.lengths[family(addr)]) {
			p := netip.PrefixFrom(addr, bits)
			if origins := t.Get(p); origins != nil && bits > 0 {
				return p.Masked(), origins
			}
		}
	}
	return netip.Prefix{}, nil
}

// Exchanges holds the peering networks of Internet exchanges. A nil one is empty.
type Exchanges struct{ table Table }

// Contains reports whether an address is on a peering network.
func (e *Exchanges) Contains(addr netip.Addr) bool {
	if e == nil {
		return false
	}
	_, origins := e.table.Lookup(addr)
	return origins != nil
}
