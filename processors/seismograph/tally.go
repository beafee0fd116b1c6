package seismograph

import (
	"bytes"
	"slices"
	"time"

	"github.com/needle-bgp/needle/internal/base/varint"
	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/rib"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

const (
	// allASes is the AS number under which every change counts. No path may hold
	// it (RFC 7607).
	allASes = 0
	// tallyBatch is the most ASes in one record or stored value.
	tallyBatch = 20_000
	slots      = 1 << 11
)

// tally counts one partition's route changes in the running minute.
type tally struct {
	task   *stream.Task
	minute *stream.Timer
	stored uint32 // values

	// A few ASes are on most paths. Each is counted in the slot of its low bits,
	// and spills into the map only when another takes its place.
	slots   [slots]slot
	spilled map[uint32]uint64

	// The prefixes of a message mostly make the same move, so a run of changes
	// between the same two paths is counted in one go.
	from, to bgp.Path
	run      uint64
	runs     uint64   // so far
	crowded  []uint32 // ASes of this run whose slot another of them holds
}

type slot struct {
	as           uint32
	run, changes uint64 // run is the last that was counted
}

// Tally runs in the tracker's stage. It counts route changes by the ASes on
// their old and new paths, which events cannot tell for a route that was
// unknown before, as a leaked one often is.
func Tally(t *stream.Task, table *rib.Table) {
	c := &tally{task: t, spilled: map[uint32]uint64{}}
	publish := stream.To(t, topics.Tallies)
	c.minute = t.Timer("tally", func() {
		for _, part := range c.parts() {
			publish(part)
		}
		clear(c.spilled)
		clear(c.slots[:])
	})
	t.Keep("tally", c)
	table.Observe(rib.Observer{Update: c.count})
}

func (c *tally) count(u *rib.Update) {
	// A duplicate travels no farther than its session, so its path is not to blame.
	if u.WasWithdrawn && !u.Now.Exists() || !u.WasWithdrawn && u.Last.Attrs == u.Now.Attrs {
		return
	}
	from := u.Last.Path
	if u.WasWithdrawn {
		from = nil
	}
	if c.run == 0 || !bytes.Equal(from, c.from) || !bytes.Equal(u.Now.Path, c.to) {
		if c.run == 0 {
			c.minute.By(c.task.Now().Next(time.Minute))
		}
		c.endRun()
		c.from, c.to = append(c.from[:0], from...), append(c.to[:0], u.Now.Path...)
	}
	c.run++
}

func (c *tally) endRun() {
	if c.run == 0 {
		return
	}
	c.runs++
	c.crowded = c.crowded[:0]
	c.add(allASes)
	for _, path := range [...]bgp.Path{c.to, c.from} {
		for as := range path.Sequence() {
			c.add(as)
		}
	}
	slices.Sort(c.crowded)
	for _, as := range slices.Compact(c.crowded) {
		c.spilled[as] += c.run
	}
	c.run = 0
}

// add counts the run for an AS, once however often the paths have it.
func (c *tally) add(as uint32) {
	s := &c.slots[as%slots]
	if s.run == c.runs {
		if s.as != as {
			c.crowded = append(c.crowded, as)
		}
		return
	}
	if s.as != as && s.changes > 0 {
		c.spilled[s.as] += s.changes
		s.changes = 0
	}
	s.as, s.run, s.changes = as, c.runs, s.changes+c.run
}

// parts returns the running minute in the order of the ASes, so that it does not
// show which of them had slots.
func (c *tally) parts() (parts []*schemas.Tally) {
	c.endRun()
	// An AS and its changes sort as one number. No minute has 2^32 of them.
	counts := make([]uint64, 0, len(c.spilled)+slots/4)
	for as, changes := range c.spilled {
		counts = append(counts, uint64(as)<<32|changes)
	}
	for i := range c.slots {
		if s := &c.slots[i]; s.changes > 0 {
			counts = append(counts, uint64(s.as)<<32|s.changes)
		}
	}
	slices.Sort(counts)
	var part *schemas.Tally
	for i, count := range counts {
		as, changes := uint32(count>>32), uint64(uint32(count))
		if i > 0 && as == uint32(counts[i-1]>>32) {
			part.Changes[len(part.Changes)-1] += changes
			continue
		}
		if part == nil || len(part.Ases) == tallyBatch {
			room := min(len(counts)-i, tallyBatch)
			part = &schemas.Tally{Ases: make([]uint32, 0, room), Changes: make([]uint64, 0, room)}
			parts = append(parts, part)
		}
		part.Ases, part.Changes = append(part.Ases, as), append(part.Changes, changes)
	}
	return parts
}

// Save rewrites the running minute, which costs less than marking what changed.
func (c *tally) Save(put func(string, []byte)) {
	parts := c.parts()
	for n, part := range parts {
		w := varint.Writer{}
		for i, as := range part.Ases {
			w = w.Uint(uint64(as)).Uint(part.Changes[i])
		}
		put(varint.Key(uint32(n)), w)
	}
	for n := uint32(len(parts)); n < c.stored; n++ {
		put(varint.Key(n), nil)
	}
	c.stored = uint32(len(parts))
}

func (c *tally) Load(_ string, value []byte) error {
	c.stored++
	r := varint.NewReader(value)
	for r.More() {
		as := uint32(r.Uint())
		c.spilled[as] += r.Uint()
	}
	return r.Err()
}
