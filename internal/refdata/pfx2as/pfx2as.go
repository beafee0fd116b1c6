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
	sets     []originSet
	setIndex map[string]uint32
	unused   []uint32 // indexes into sets
	// lengths lists the prefix lengths that each family has had, in rising order.
	lengths [2][]int
}

// originSet is the origins that some prefixes share.
type originSet struct {
	origins  []uint32
	prefixes int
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
	if old, ok := t.prefixes[keyOf(p)]; ok {
		defer t.release(old)
	}
	if len(origins) == 0 {
		delete(t.prefixes, keyOf(p))
		return
	}
	if t.prefixes == nil {
		t.prefixes, t.setIndex = map[key]uint32{}, map[string]uint32{}
	}
	t.prefixes[keyOf(p)] = t.retain(origins)
	lengths := &t.lengths[family(p.Addr())]
	if at, found := slices.BinarySearch(*lengths, p.Bits()); !found {
		*lengths = slices.Insert(*lengths, at, p.Bits())
	}
}

// retain returns the index of a set of origins, and counts one more prefix for it.
func (t *Table) retain(origins []uint32) uint32 {
	name := nameOf(origins)
	set, ok := t.setIndex[name]
	if !ok {
		if n := len(t.unused); n > 0 {
			set, t.unused = t.unused[n-1], t.unused[:n-1]
		} else {
			set, t.sets = uint32(len(t.sets)), append(t.sets, originSet{})
		}
		t.setIndex[name], t.sets[set].origins = set, slices.Clone(origins)
	}
	t.sets[set].prefixes++
	return set
}

// release undoes retain, and drops the set if no other prefix has it.
func (t *Table) release(set uint32) {
	s := &t.sets[set]
	s.prefixes--
	if s.prefixes == 0 {
		delete(t.setIndex, nameOf(s.origins))
		s.origins, t.unused = nil, append(t.unused, set)
	}
}

func nameOf(origins []uint32) string {
	name := make([]byte, 0, 16)
	for _, as := range origins {
		name = binary.BigEndian.AppendUint32(name, as)
	}
	return string(name)
}

// Get returns the origins of exactly this prefix, which must not be changed.
func (t *Table) Get(p netip.Prefix) []uint32 {
	if t != nil {
		if set, ok := t.prefixes[keyOf(p)]; ok {
			return t.sets[set].origins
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
