package seismograph

import (
	"cmp"
	"math"
	"slices"

	"github.com/needle-bgp/needle/processors/seismograph/internal/state"
	"github.com/needle-bgp/needle/schemas"
)

// Period finds the dominant and peak directions of some minutes (section
// III.B.3). Minutes form one abnormal cluster if the same counters lead them,
// by deviating at least half as far as the farthest. The zero Period is empty.
type Period struct{ state *state.Period }

// Add takes a minute, which it may keep.
func (p *Period) Add(minute *schemas.Impact) {
	if len(minute.Direction) == 0 {
		return
	}
	if p.state == nil {
		p.state = &state.Period{}
	}
	if p.state.Peak == nil || minute.Impact > p.state.Peak.Impact {
		p.state.Peak = minute
	}
	var direction vector
	var leaders uint32
	for _, d := range minute.Direction {
		c := slices.Index(counterNames[:], d.Counter)
		if c < 0 {
			continue
		}
		direction[c] = d.Deviation
		switch least := math.Abs(minute.Direction[0].Deviation) / 2; {
		case d.Deviation >= least:
			leaders |= 1 << c
		case d.Deviation <= -least:
			leaders |= 1 << (width + c)
		}
	}
	i := slices.IndexFunc(p.state.Groups, func(g *state.Group) bool { return g.Leaders == leaders })
	if i < 0 {
		i = len(p.state.Groups)
		p.state.Groups = append(p.state.Groups, &state.Group{Leaders: leaders, Sum: make([]float64, width)})
	}
	group := p.state.Groups[i]
	group.Minutes++
	for c, d := range direction {
		group.Sum[c] += d
	}
}

// Peak returns the minute of highest impact, or nil if all were normal.
func (p *Period) Peak() *schemas.Impact { return p.state.GetPeak() }

// Dominant returns the mean direction of the abnormal cluster that has the most
// minutes.
func (p *Period) Dominant() []*schemas.Deviation {
	if len(p.state.GetGroups()) == 0 {
		return nil
	}
	largest := slices.MaxFunc(p.state.Groups, func(a, b *state.Group) int {
		return cmp.Or(cmp.Compare(a.Minutes, b.Minutes), cmp.Compare(slices.Max(a.Sum), slices.Max(b.Sum)))
	})
	var mean vector
	for c, sum := range largest.Sum {
		mean[c] = sum / float64(largest.Minutes)
	}
	return deviations(mean)
}

func deviations(direction vector) (list []*schemas.Deviation) {
	for c, d := range direction {
		if d = rounded(d); d != 0 {
			list = append(list, &schemas.Deviation{Counter: counterNames[c], Deviation: d})
		}
	}
	slices.SortStableFunc(list, func(a, b *schemas.Deviation) int {
		return cmp.Compare(math.Abs(b.Deviation), math.Abs(a.Deviation))
	})
	return list
}
