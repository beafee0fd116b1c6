// Package census counts the prefixes of the whole network: for each session, and
// for each router and external neighbour.
//
// Each partition of the tracker sees only some prefixes, and publishes once a
// minute how its counts have changed. This package adds those changes up in a
// later stage. The correlator uses the sums to tell a session reset, which takes
// nearly all of a neighbour's prefixes, from a smaller shift.
package census

import (
	"slices"
	"strconv"
	"time"

	"github.com/needle-bgp/needle/processors/internal/state"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// Census knows how many prefixes each router routed through each neighbour at the
// end of each recent minute.
type Census struct {
	task     *stream.Task
	series   *stream.Table[string, *state.Series]
	lookBack time.Duration
	sweep    *stream.Timer
}

// sweepStep is how often neighbours with no prefixes are checked for age.
const sweepStep = 24 * time.Hour

// Of returns the census that a task's processors share, and makes it remember at
// least as far back as lookBack.
func Of(t *stream.Task, lookBack time.Duration) *Census {
	c := stream.Shared(t, func() *Census { return newCensus(t) })
	c.lookBack = max(c.lookBack, lookBack)
	return c
}

func newCensus(t *stream.Task) *Census {
	c := &Census{task: t, series: stream.NewTable[string, *state.Series](t, "neighbours")}
	c.sweep = t.Timer("forget_neighbours", c.forgetIdle)
	stream.On(t, topics.Census, func(part *schemas.Census) {
		c.sweep.By(t.Now().Next(sweepStep))
		for _, n := range part.Neighbours {
			c.add(key(n.Router, n.Neighbour), n.Prefixes)
		}
	})
	return c
}

// key identifies a router's use of a neighbour.
func key(r *schemas.Router, n *schemas.Neighbour) string {
	neighbour := n.GetAddress()
	if neighbour == "" {
		neighbour = strconv.FormatUint(uint64(n.GetAsn()), 10)
	}
	return neighbour + " " + r.GetAddress() + " " + r.GetSource()
}

func (c *Census) add(key string, n int64) {
	s := c.series.Get(key)
	if s == nil {
		s = &state.Series{}
	}
	now, oldest := int64(c.task.Now()), int64(c.task.Now().Add(-c.lookBack))
	if last := len(s.Times) - 1; last < 0 || s.Times[last] != now {
		// Times after now are left over from a newer input that was replayed before
		// this one.
		keep := slices.IndexFunc(s.Times, func(t int64) bool { return t >= oldest })
		if keep < 0 || s.Times[last] > now {
			keep = len(s.Times)
		}
		s.Times = append(slices.Delete(s.Times, 0, keep), now)
		s.Changes = append(slices.Delete(s.Changes, 0, keep), 0)
	}
	s.Changes[len(s.Changes)-1] += n
	s.Count += n
	c.series.Put(key, s)
}

// forgetIdle drops the neighbours that have had no prefix for longer than anyone
// looks back. An unknown neighbour has none too, so no answer changes.
func (c *Census) forgetIdle() {
	if c.task.Draining() {
		return
	}
	now := c.task.Now()
	for key, s := range c.series.Where(func(s *state.Series) bool { return s.Count == 0 }) {
		if len(s.Times) == 0 || now.Sub(stream.Time(s.Times[len(s.Times)-1])).Abs() > c.lookBack+sweepStep {
			c.series.Delete(key)
		} else {
			c.sweep.By(now.Next(sweepStep))
		}
	}
}

// Range is the number of prefixes that a router routed through a neighbour before
// some time, and the lowest and highest number since.
type Range struct{ Before, Lowest, Highest int64 }

// Since returns the count at the last full minute up to t, and its extremes
// from then until now.
func (c *Census) Since(t stream.Time, r *schemas.Router, n *schemas.Neighbour) Range {
	s := c.series.Get(key(r, n))
	count := s.GetCount()
	out := Range{count, count, count}
	for i, at := range slices.Backward(s.GetTimes()) {
		if at <= int64(t) {
			break
		}
		count -= s.Changes[i]
		out = Range{count, min(out.Lowest, count), max(out.Highest, count)}
	}
	return out
}
