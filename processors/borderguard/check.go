package borderguard

import (
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/rib"
	"github.com/needle-bgp/needle/processors/internal/rowid"
	"github.com/needle-bgp/needle/processors/internal/state"
	"github.com/needle-bgp/needle/processors/tracker"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

const (
	// Prefixes are compared at the next tick after a change, not on each update.
	tick = time.Second
	// When sessions change the whole table is compared, one slice each tick.
	rescanSlices = 20
)

type checker struct {
	cfg     Config
	task    *stream.Task
	table   *rib.Table
	publish func(*schemas.Inconsistency)
	timer   *stream.Timer
	// droppedPlaces counts what is lost to maxPlaces.
	droppedPlaces *stream.Drops

	due    *stream.Lists[int64, *state.RowRef] // by tick
	found  *stream.Table[int64, *state.Mismatches]
	rescan *stream.Table[string, *state.Rescan] // one row

	overlap overlap
	layout  *layout // nil after sessions have changed
	// queued holds the rows that are due at the next tick.
	queued map[rib.RowID]bool
	// Reused from one prefix to the next.
	points   []point
	routes   []rib.Route
	offering []int
}

// Check returns the part that runs in the tracker's stage and writes mismatches.
func Check(cfg Config) tracker.Reader {
	return func(t *stream.Task, table *rib.Table) {
		c := &checker{
			cfg: cfg, task: t, table: table, publish: stream.To(t, topics.Mismatches), queued: map[rib.RowID]bool{},
			overlap: overlap{cfg: cfg, table: table},
			due:     stream.NewLists[int64, *state.RowRef](t, "borderguard_due"),
			found:   stream.NewTable[int64, *state.Mismatches](t, "borderguard"),
			rescan:  stream.NewTable[string, *state.Rescan](t, "borderguard_rescan"),
		}
		c.droppedPlaces = t.Drops("borderguard_places")
		c.timer = t.Timer("borderguard", c.tick)
		if cfg.Enabled {
			table.Observe(rib.Observer{Route: c.routeChanged, Session: c.sessionChanged})
		}
		table.Observe(rib.Observer{Needs: func(row rib.RowID) bool { return c.found.Get(int64(row)) != nil }})
	}
}

func (c *checker) routeChanged(row rib.RowID, s *rib.Session, _, _, quiet bool) {
	// A table that loads, or goes, is followed by a rescan.
	if !quiet && s.State != schemas.SessionState_SESSION_STATE_DOWN && c.overlap.exists() && !c.queued[row] {
		c.queued[row] = true
		c.schedule(row, c.task.Now())
	}
}

func (c *checker) sessionChanged(s *rib.Session, detail *schemas.Detail) {
	if len(detail.GetStatistics()) > 0 {
		return
	}
	c.layout = nil
	c.overlap.sessionChanged(s)
	c.rescan.Put("", &state.Rescan{SlicesLeft: rescanSlices})
	c.timer.By(c.task.Now().Next(tick))
}

func (c *checker) schedule(row rib.RowID, after stream.Time) {
	c.due.Append(int64(after.Next(tick)), &state.RowRef{Row: uint32(row)})
	c.timer.By(after.Next(tick))
}

func (c *checker) tick() {
	now := c.task.Now()
	clear(c.queued)
	for _, at := range c.due.Keys() {
		if stream.Time(at) > now {
			c.timer.By(stream.Time(at))
			break
		}
		for _, ref := range c.due.Take(at) {
			if int(ref.Row) < c.table.Len() {
				c.check(rib.RowID(ref.Row))
			}
		}
	}
	left := c.rescan.Get("").GetSlicesLeft()
	if left == 0 {
		return
	}
	if c.overlap.exists() || c.found.Len() > 0 {
		slice := uint32(now / stream.Time(tick.Microseconds()) % rescanSlices)
		for row := range c.table.RowsOfSlice(slice, rescanSlices) {
			c.check(row)
		}
	}
	c.rescan.Put("", &state.Rescan{SlicesLeft: left - 1})
	c.timer.By(now.Next(tick))
}

// check brings a prefix's inconsistencies up to date.
func (c *checker) check(row rib.RowID) {
	if c.task.Draining() {
		return // nothing is known to last beyond the end of the input
	}
	if c.layout == nil {
		c.layout = survey(c.cfg, c.table)
	}
	now := c.task.Now()
	before, found := c.found.Get(int64(row)).GetFound(), c.compare(row)
	if before == nil && found == nil {
		return
	}
	var kept []*schemas.Inconsistency
	for _, old := range before {
		i := slices.IndexFunc(found, func(in *schemas.Inconsistency) bool { return in.PeerAs == old.PeerAs && in.Method == old.Method })
		switch {
		case c.inDoubt(old):
			kept = append(kept, old)
		case i >= 0:
			kept = append(kept, c.continued(old, found[i]))
		case old.Version > 0:
			ended := proto.CloneOf(old)
			ended.Version, ended.Open, ended.End = old.Version+1, false, int64(now)
			c.publish(ended)
		}
		if i >= 0 {
			found = slices.Delete(found, i, i+1)
		}
	}
	for _, in := range found {
		in.Start, in.Open = int64(now), true
		in.Id = rowid.New(in.Start, "inconsistency", in.Prefix, fmt.Sprint(in.PeerAs), in.Method.Text())
		kept = append(kept, in)
		c.schedule(row, now.Add(c.cfg.Lasting)-1)
	}
	if kept == nil {
		c.found.Delete(int64(row))
	} else {
		c.found.Put(int64(row), &state.Mismatches{Found: kept})
	}
}

// continued publishes an inconsistency once it has lasted, and again if its
// details change.
func (c *checker) continued(old, in *schemas.Inconsistency) *schemas.Inconsistency {
	in.Id, in.Start, in.Open, in.Version = old.Id, old.Start, true, old.Version
	if lasted := c.task.Now().Sub(stream.Time(in.Start)) >= c.cfg.Lasting; lasted && (in.Version == 0 || !proto.Equal(in, old)) {
		in.Version++
		c.publish(in)
	}
	return in
}

// inDoubt reports whether an inconsistency rests on a feed that is in doubt.
func (c *checker) inDoubt(in *schemas.Inconsistency) bool {
	p := c.layout.indirect[in.PeerAs]
	if in.Method == schemas.Method_METHOD_DIRECT {
		i, ok := slices.BinarySearchFunc(c.layout.direct, in.PeerAs, func(p *peering, as uint32) int { return int(int64(p.ASN) - int64(as)) })
		if p = nil; ok {
			p = c.layout.direct[i]
		}
	}
	return p != nil && slices.ContainsFunc(p.points, func(at point) bool {
		return at.inDoubt() && (at.is(in.Best) || slices.ContainsFunc(in.Worse, at.is))
	})
}
