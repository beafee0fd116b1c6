package rib

import "math/bits"

// paged is an array that grows without copying, so that pointers into it stay
// valid and a large table never needs twice its size.
type paged[T any] struct {
	pages []*[pageLen]T
	len   uint32
}

const pageLen = 1 << 10

func (p *paged[T]) at(i uint32) *T { return &p.pages[i/pageLen][i%pageLen] }

// add appends a zero element and returns its index.
func (p *paged[T]) add() uint32 {
	if p.len%pageLen == 0 {
		p.pages = append(p.pages, new([pageLen]T))
	}
	p.len++
	return p.len - 1
}

// arena stores byte strings in large blocks, and reuses the space of a dropped
// string for the next one of its size.
type arena struct {
	blocks [][]byte
	used   uint32                // how many words of the last block are taken
	free   map[uint32][]location // by size in words
}

// location counts words from the start of the arena, which allows for 32 GiB.
type location uint32

const (
	wordSize   = 8
	blockWords = 1 << 15 // fits the largest attributes
)

func words(size uint32) uint32 { return (size + wordSize - 1) / wordSize }

func (a *arena) bytes(at location, size uint32) []byte {
	if size == 0 {
		return nil
	}
	return a.blocks[at/blockWords][at%blockWords*wordSize:][:size:size]
}

func (a *arena) put(data []byte) location {
	size := uint32(len(data))
	at := a.reserve(words(size))
	copy(a.bytes(at, size), data)
	return at
}

func (a *arena) reserve(n uint32) location {
	if spare := a.free[n]; len(spare) > 0 {
		a.free[n] = spare[:len(spare)-1]
		return spare[len(spare)-1]
	}
	if len(a.blocks) == 0 || a.used+n > blockWords {
		a.blocks, a.used = append(a.blocks, make([]byte, blockWords*wordSize)), 0
	}
	a.used += n
	return location(uint32(len(a.blocks)-1)*blockWords + a.used - n)
}

func (a *arena) drop(at location, size uint32) {
	if a.free == nil {
		a.free = map[uint32][]location{}
	}
	a.free[words(size)] = append(a.free[words(size)], at)
}

// dirtySet remembers which small integers have changed since the last save. A
// nil set, for a RIB that is never saved, remembers nothing.
type dirtySet struct {
	bits    []uint64
	members []uint32 // reused by take
}

func newDirtySet(durable bool) *dirtySet {
	if !durable {
		return nil
	}
	return &dirtySet{}
}

func (d *dirtySet) add(i uint32) {
	if d == nil {
		return
	}
	for int(i/64) >= len(d.bits) {
		d.bits = append(d.bits, 0)
	}
	d.bits[i/64] |= 1 << (i % 64)
}

// take empties the set and returns its members, which are valid until the next
// call. They are sorted, so that saving walks the table's memory in order.
func (d *dirtySet) take() []uint32 {
	members := d.members[:0]
	for i, word := range d.bits {
		for ; word != 0; word &= word - 1 {
			members = append(members, uint32(64*i+bits.TrailingZeros64(word)))
		}
	}
	clear(d.bits)
	d.members = members
	return members
}
