// Package meter says what share of the traffic a set of prefixes carries. It is
// the TrafficMeter of "Finding a Needle in a Haystack" (NSDI 2005), section 7.
//
// That share is called the weight, and reports are ranked by it. The meter uses
// the best basis that it has: flow records within a sliding window, or else the
// operator's weights file, or else the same weight for every prefix.
package meter

import (
	"cmp"
	"iter"
	"slices"
	"time"

	"github.com/needle-bgp/needle/processors/internal/state"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// Meter weighs prefixes in units: bytes, or one each when there is no traffic
// data. Units are integers so that their sum does not depend on its order.
type Meter struct {
	// MinPrefixes applies when there is no traffic data, and a weight is a share of
	// the known prefixes. They count as at least this many.
	MinPrefixes int64
	// Window is how far back flow records count.
	Window time.Duration

	task       *stream.Task
	known      *stream.Table[string, *state.Series] // one entry, which counts the prefixes in the RIB
	file       file
	flows      flows
	generation int
}

// Of returns the meter that a task's processors share. One of them must set
// MinPrefixes and Window.
func Of(t *stream.Task) *Meter {
	return stream.Shared(t, func() *Meter {
		m := &Meter{task: t, known: stream.NewTable[string, *state.Series](t, "prefixes")}
		stream.On(t, topics.Census, func(c *schemas.Census) {
			if change := int64(c.NewPrefixes) - int64(c.ForgottenPrefixes); change != 0 {
				m.known.Put("", &state.Series{Count: m.known.Get("").GetCount() + change})
			}
		})
		m.keepFile()
		m.keepFlows()
		stream.On(t, topics.Weights, func(traffic *schemas.Traffic) {
			m.generation++
			if traffic.Basis == schemas.Basis_BASIS_FLOWS {
				m.addFlows(traffic.Volumes)
			} else {
				m.file.load(traffic)
			}
		})
		return m
	})
}

// Basis says what the weights are shares of. Flow records are preferred to a
// weights file for as long as any are within the window.
func (m *Meter) Basis() schemas.Basis {
	switch {
	case m.flows.total > 0:
		return schemas.Basis_BASIS_FLOWS
	case m.file.total > 0:
		return schemas.Basis_BASIS_FILE
	}
	return schemas.Basis_BASIS_PREFIXES
}

// Generation returns a number that changes whenever any prefix's units may have
// changed, so that a caller knows when its cached sums are stale.
func (m *Meter) Generation() int { return m.generation }

// Units returns a prefix's bytes, or 1 if there is no traffic data.
func (m *Meter) Units(prefix string) uint64 {
	switch m.Basis() {
	case schemas.Basis_BASIS_FLOWS:
		return uint64(m.flows.series.Get(prefix).GetCount())
	case schemas.Basis_BASIS_FILE:
		return m.file.volumes.Get(prefix).GetBytes()
	default:
		return 1
	}
}

// Share converts units to a weight from 0 to 1.
func (m *Meter) Share(units uint64) float64 {
	total := cmp.Or(m.flows.total, m.file.total)
	if total == 0 {
		total = uint64(max(m.known.Get("").GetCount(), m.MinPrefixes, 1))
	}
	return min(1, float64(units)/float64(total))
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
		w := weighed{prefix, m.Units(prefix), prefixLength(prefix)}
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

// prefixLength returns the length of a prefix in CIDR notation, without parsing
// its address.
func prefixLength(prefix string) (bits int) {
	for i, scale := len(prefix)-1, 1; i >= 0 && prefix[i] != '/'; i, scale = i-1, scale*10 {
		bits += int(prefix[i]-'0') * scale
	}
	return bits
}
