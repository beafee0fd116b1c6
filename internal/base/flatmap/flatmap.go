// Package flatmap is a hash table for maps that outgrow the cache. Unlike Go's own,
// it can say where a key lies, and so fetch that memory ahead of time.
package flatmap

import (
	"iter"
	"math/bits"
	"math/rand/v2"

	"github.com/needle-bgp/needle/internal/base/prefetch"
)

// Map maps numbers to values. The zero Map is empty.
type Map[V any] struct {
	// slots is probed linearly. Its length is a power of two, and a zero key marks
	// a free slot.
	slots []slot[V]
	used  int
	seed  uint64
	zero  *V // the value of key 0, if it has one
}

type slot[V any] struct {
	key   uint64
	value V
}

// home is seeded, so that no input can be made to collide.
func (m *Map[V]) home(key uint64) int {
	high, low := bits.Mul64(key^m.seed, 0x9e3779b97f4a7c15)
	high, low = bits.Mul64(high^low, 0xd6e8feb86659fd93)
	return int(high^low) & (len(m.slots) - 1)
}

// probe returns the slot that holds a key, or the free one that would.
func (m *Map[V]) probe(key uint64) *slot[V] {
	for i := m.home(key); ; i = (i + 1) & (len(m.slots) - 1) {
		if s := &m.slots[i]; s.key == key || s.key == 0 {
			return s
		}
	}
}

// Prefetch fetches the memory in which a search for key starts.
func (m *Map[V]) Prefetch(key uint64) {
	if m.used > 0 {
		i := m.home(key)
		prefetch.Slice(m.slots[i:min(i+2, len(m.slots))])
	}
}

// Get returns a key's value, and whether it has one.
func (m *Map[V]) Get(key uint64) (value V, ok bool) {
	switch {
	case key == 0 && m.zero != nil:
		return *m.zero, true
	case key == 0 || m.used == 0:
		return value, false
	}
	s := m.probe(key)
	return s.value, s.key != 0
}

// At returns the place of a key's value, which starts as zero. It is valid until
// another key is added or one is deleted.
func (m *Map[V]) At(key uint64) *V {
	if key == 0 {
		if m.zero == nil {
			m.zero = new(V)
		}
		return m.zero
	}
	if 4*m.used >= 3*len(m.slots) {
		m.rebuild(max(16, 2*len(m.slots)), nil)
	}
	s := m.probe(key)
	if s.key == 0 {
		s.key = key
		m.used++
	}
	return &s.value
}

// Delete removes a key, if it is there.
func (m *Map[V]) Delete(key uint64) {
	if key == 0 {
		m.zero = nil
	}
	if key == 0 || m.used == 0 {
		return
	}
	mask, gap := len(m.slots)-1, m.home(key)
	for ; m.slots[gap].key != key; gap = (gap + 1) & mask {
		if m.slots[gap].key == 0 {
			return
		}
	}
	// A search stops at a free slot, so each later key whose search passes the gap
	// moves back into it.
	for i := (gap + 1) & mask; m.slots[i].key != 0; i = (i + 1) & mask {
		if (i-m.home(m.slots[i].key))&mask >= (i-gap)&mask {
			m.slots[gap], gap = m.slots[i], i
		}
	}
	m.slots[gap] = slot[V]{}
	m.used--
}

// DeleteFunc removes the keys for which drop returns true.
func (m *Map[V]) DeleteFunc(drop func(key uint64, value V) bool) {
	if m.zero != nil && drop(0, *m.zero) {
		m.zero = nil
	}
	m.rebuild(len(m.slots), drop)
}

func (m *Map[V]) rebuild(size int, drop func(uint64, V) bool) {
	old := m.slots
	m.slots, m.used, m.seed = make([]slot[V], size), 0, rand.Uint64()
	for _, s := range old {
		if s.key != 0 && (drop == nil || !drop(s.key, s.value)) {
			*m.probe(s.key) = s
			m.used++
		}
	}
}

// Len returns the number of keys.
func (m *Map[V]) Len() int {
	if m.zero != nil {
		return m.used + 1
	}
	return m.used
}

// All yields the keys and their values, in an order that varies from run to run.
func (m *Map[V]) All() iter.Seq2[uint64, V] {
	return func(yield func(uint64, V) bool) {
		if m.zero != nil && !yield(0, *m.zero) {
			return
		}
		for _, s := range m.slots {
			if s.key != 0 && !yield(s.key, s.value) {
				return
			}
		}
	}
}
