package meter

import (
	"slices"

	"github.com/needle-bgp/needle/processors/internal/state"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// steps is how many steps the window is divided into. With the default window of
// 30 days, it slides a day at a time.
const steps = 30

// flows holds each prefix's bytes in each step of the window.
type flows struct {
	series *stream.Table[string, *state.Series]
	total  uint64
	slide  *stream.Timer
}

func (m *Meter) keepFlows() {
	f := &m.flows
	f.series = stream.NewTable[string, *state.Series](m.task, "flows")
	f.slide = m.task.Timer("flows", m.slide)
	m.task.Restored(func() {
		for s := range f.series.Values() {
			f.total += uint64(s.Count)
		}
	})
}

func (m *Meter) addFlows(volumes []*schemas.Volume) {
	f, now := &m.flows, m.task.Now()
	step := int64(now.Floor(m.Window / steps))
	for _, v := range volumes {
		s := f.series.Get(v.Prefix)
		if s == nil {
			s = &state.Series{}
		}
		if len(s.Times) == 0 || s.Times[len(s.Times)-1] != step {
			s.Times, s.Changes = append(s.Times, step), append(s.Changes, 0)
		}
		s.Changes[len(s.Changes)-1] += int64(v.Bytes)
		s.Count += int64(v.Bytes)
		f.total += v.Bytes
		f.series.Put(v.Prefix, s)
	}
	f.slide.By(now.Next(m.Window / steps))
}

// slide drops the steps that have left the window. It does nothing once the input
// has ended, so that the last reports are still weighed by traffic.
func (m *Meter) slide() {
	f, now := &m.flows, m.task.Now()
	if m.task.Draining() {
		return
	}
	oldest := int64(now.Add(-m.Window))
	for prefix, s := range f.series.All() {
		expired, _ := slices.BinarySearch(s.Times, oldest)
		for _, bytes := range s.Changes[:expired] {
			s.Count -= bytes
			f.total -= uint64(bytes)
		}
		s.Times, s.Changes = s.Times[expired:], s.Changes[expired:]
		if len(s.Times) == 0 {
			f.series.Delete(prefix)
		} else if expired > 0 {
			f.series.Put(prefix, s)
		}
	}
	m.generation++
	if f.series.Len() > 0 {
		f.slide.By(now.Next(m.Window / steps))
	}
}
