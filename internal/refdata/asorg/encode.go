package asorg

import (
	"encoding/binary"
	"errors"
	"maps"
	"math"
	"slices"
	"unicode/utf8"

	"google.golang.org/protobuf/encoding/protowire"
)

var errDamaged = errors.New("the encoded organisations are damaged")

// Encode returns the form that schemas/reference.proto describes. Equal registries
// give equal bytes.
func (r *Registry) Encode() []byte {
	if r == nil {
		return nil
	}
	var data []byte
	numbers := map[*Org]uint64{}
	for _, as := range slices.Sorted(maps.Keys(r.orgs)) {
		org := r.orgs[as]
		number, seen := numbers[org]
		if !seen {
			number = uint64(len(numbers))
			numbers[org] = number
		}
		data = binary.AppendUvarint(binary.AppendUvarint(data, uint64(as)), number)
		if !seen {
			for _, text := range []string{org.ID, org.Name, org.Country} {
				data = protowire.AppendString(data, text)
			}
		}
	}
	return data
}

// Decode is the reverse of Encode.
func Decode(data []byte) (*Registry, error) {
	d, byAS := decoder{data: data}, map[uint32]*Org{}
	var orgs []*Org
	for len(d.data) > 0 {
		as, number := d.number(), d.number()
		if number == uint64(len(orgs)) {
			orgs = append(orgs, &Org{ID: d.text(), Name: d.text(), Country: d.text()})
		}
		if d.failed || as > math.MaxUint32 || number >= uint64(len(orgs)) || byAS[uint32(as)] != nil {
			return nil, errDamaged
		}
		byAS[uint32(as)] = orgs[number]
	}
	return New(byAS), nil
}

type decoder struct {
	data   []byte
	failed bool
}

func (d *decoder) number() uint64 {
	v, n := protowire.ConsumeVarint(d.data)
	d.data, d.failed = d.data[max(n, 0):], d.failed || n < 0
	return v
}

func (d *decoder) text() string {
	v, n := protowire.ConsumeString(d.data)
	d.data, d.failed = d.data[max(n, 0):], d.failed || n < 0 || !utf8.ValidString(v)
	return v
}
