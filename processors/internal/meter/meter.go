// Package meter says what share of the traffic a set of prefixes carries: the
// TrafficMeter of the paper's section 7.
package meter

import (
	"cmp"
	"iter"
	"slices"

	"github.com/needle-bgp/needle/processors/internal/census"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// Meter weighs prefixes in units: bytes, or one each when there is no traffic
// data. Units are integers so that their sum does not depend on its order.
type Meter struct {
	census      *census.Census
	minPrefixes int64
	origin      *stream.Table[string, *schemas.Traffic] // one row, with no volumes
	volumes     *stream.Table[string, *schemas.Volume]
	basis       schemas.Basis
	total       uint64
	generation  int
}

// New keeps a meter in a task's state. Without traffic data, a prefix is one in
// those known, or one in minPrefixes if that is more.
func New(t *stream.Task, known *census.Census, minPrefixes int64) *Meter {
	m := &Meter{
		census: known, minPrefixes: minPrefixes,
		origin:  stream.NewTable[string, *schemas.Traffic](t, "basis"),
		volumes: stream.NewTable[string, *schemas.Volume](t, "volumes"),
	}
	stream.On(t, topics.Weights, m.load)
	t.Restored(func() {
		m.basis = m.origin.Get("").GetBasis()
		for _, v := range m.volumes.All() {
			m.total += v.Bytes
		}
	})
	return m
}

func (m *Meter) load(t *schemas.Traffic) {
	if m.basis != t.Basis || m.origin.Get("").GetTable() != t.Table {
		for prefix := range m.volumes.All() {
			m.volumes.Delete(prefix)
		}
		m.origin.Put("", &schemas.Traffic{Basis: t.Basis, Table: t.Table})
		m.basis, m.total = t.Basis, 0
	}
	for _, v := range t.Volumes {
		m.total += v.Bytes - m.volumes.Get(v.Prefix).GetBytes()
		m.volumes.Put(v.Prefix, v)
	}
	m.generation++
}

// Basis says what the weights are shares of.
func (m *Meter) Basis() schemas.Basis { return m.basis }

// Generation changes whenever the units of a prefix may have.
func (m *Meter) Generation() int { return m.generation }

// Units weighs a prefix.
func (m *Meter) Units(prefix string) uint64 {
	if m.basis == schemas.Basis_BASIS_PREFIXES {
		return 1
	}
	return m.volumes.Get(prefix).GetBytes()
}

// Share converts units to a weight from 0 to 1.
func (m *Meter) Share(units uint64) float64 {
	total := m.total
	if m.basis == schemas.Basis_BASIS_PREFIXES {
		total = uint64(max(m.census.Prefixes(), m.minPrefixes))
	}
	return min(1, float64(units)/float64(max(total, 1)))
}

// samples is how many prefixes a report names.
const samples = 5

// Weigh returns the weight of some distinct prefixes and the heaviest few. Among
// equals it prefers short prefixes, which cover more addresses.
func (m *Meter) Weigh(prefixes iter.Seq[string]) (weight float64, heaviest []string) {
	type weighed struct {
		prefix string
		units  uint64
		bits   int
	}
	heavier := func(a, b weighed) int {
		if c := cmp.Or(cmp.Compare(b.units, a.units), a.bits-b.bits); c != 0 {
			return c
		}
		return cmp.Compare(a.prefix, b.prefix)
	}
	var units uint64
	top := make([]weighed, 0, samples+1)
	for prefix := range prefixes {
		w := weighed{prefix, m.Units(prefix), length(prefix)}
		units += w.units
		if len(top) < samples || heavier(w, top[samples-1]) < 0 {
			i, _ := slices.BinarySearchFunc(top, w, heavier)
			top = slices.Insert(top, i, w)[:min(len(top)+1, samples)]
		}
	}
	for _, w := range top {
		heaviest = append(heaviest, w.prefix)
	}
	return m.Share(units), heaviest
}

// length reads the digits that end a prefix.
func length(prefix string) (bits int) {
	for i, scale := len(prefix)-1, 1; i >= 0 && prefix[i] != '/'; i, scale = i-1, scale*10 {
		bits += int(prefix[i]-'0') * scale
	}
	return bits
}
