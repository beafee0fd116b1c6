// Package irr holds the route objects of Internet Routing Registries, each of which
// says that an AS may originate a prefix.
package irr

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"sort"
)

// A row is an address, a prefix length in one byte, and an origin in four.
const (
	rowSize4 = 4 + 1 + 4
	rowSize6 = 16 + 1 + 4
)

// Set never changes, so any number of goroutines may read it. A nil Set is empty.
type Set struct{ v4, v6 rows } // each sorted, without repeats

func newSet() *Set { return &Set{v4: rows{size: rowSize4}, v6: rows{size: rowSize6}} }

// Has reports whether a route object has exactly this prefix and this origin.
func (s *Set) Has(prefix netip.Prefix, origin uint32) bool {
	if s == nil || !prefix.IsValid() {
		return false
	}
	r, want := s.family(prefix), appendRow(make([]byte, 0, rowSize6), prefix, origin)
	_, found := sort.Find(r.Len(), func(i int) int { return bytes.Compare(want, r.at(i)) })
	return found
}

// Len returns the number of distinct pairs of prefix and origin.
func (s *Set) Len() int {
	if s == nil {
		return 0
	}
	return s.v4.Len() + s.v6.Len()
}

func (s *Set) family(prefix netip.Prefix) *rows {
	if prefix.Addr().Is4() {
		return &s.v4
	}
	return &s.v6
}

// Encode returns the form that schemas/reference.proto describes. Equal sets give
// equal bytes.
func (s *Set) Encode() []byte {
	if s == nil {
		return nil
	}
	return slices.Concat(binary.AppendUvarint(nil, uint64(s.v4.Len())), s.v4.data, s.v6.data)
}

var errDamaged = errors.New("the encoded route objects are damaged")

// Decode is the reverse of Encode. The set keeps data, which must not change.
func Decode(data []byte) (*Set, error) {
	count, n := binary.Uvarint(data)
	if n <= 0 || count > uint64(len(data)-n)/rowSize4 {
		return nil, errDamaged
	}
	s, end := newSet(), n+int(count)*rowSize4
	s.v4.data, s.v6.data = data[n:end], data[end:]
	if !s.v4.isSet() || !s.v6.isSet() {
		return nil, errDamaged
	}
	return s, nil
}

// rows packs the objects of one address family end to end, so that millions of them
// take no padding and give the garbage collector nothing to scan.
type rows struct {
	size int // of one row
	data []byte
}

func appendRow(data []byte, prefix netip.Prefix, origin uint32) []byte {
	data = append(append(data, prefix.Addr().AsSlice()...), byte(prefix.Bits()))
	return binary.BigEndian.AppendUint32(data, origin)
}

func (r *rows) at(i int) []byte    { return r.data[i*r.size:][:r.size] }
func (r *rows) Len() int           { return len(r.data) / r.size }
func (r *rows) Less(i, j int) bool { return bytes.Compare(r.at(i), r.at(j)) < 0 }

func (r *rows) Swap(i, j int) {
	var held [rowSize6]byte
	copy(held[:], r.at(i))
	copy(r.at(i), r.at(j))
	copy(r.at(j), held[:])
}

// compact sorts the rows, and frees the room of repeats.
func (r *rows) compact() {
	sort.Sort(r)
	kept := 0
	for i := range r.Len() {
		if kept == 0 || r.Less(kept-1, i) {
			copy(r.at(kept), r.at(i))
			kept++
		}
	}
	r.data = bytes.Clone(r.data[:kept*r.size])
}

// isSet reports whether the rows are whole, sorted and distinct.
func (r *rows) isSet() bool {
	for i := 1; i < r.Len(); i++ {
		if !r.Less(i-1, i) {
			return false
		}
	}
	return len(r.data)%r.size == 0
}
