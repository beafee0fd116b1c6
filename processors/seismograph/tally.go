package seismograph

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"github.com/needle-bgp/needle/internal/bgp"
	"github.com/needle-bgp/needle/internal/pack"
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
	// longestPath bounds the work on a pair of paths of absurd length.
	longestPath = 64
)

// tally counts one partition's route changes in the running minute.
type tally struct {
	task    *stream.Task
	minute  *stream.Timer
	changes map[uint32]uint64 // by AS
	stored  uint32            // values

	// The prefixes of a message mostly make the same move, so a run of changes
	// between the same two paths is counted in one go.
	from, to bgp.Path
	run      uint64
	ases     []uint32 // scratch
	// A few ASes are on most paths. They are counted here, by their low bits, and
	// reach the map only when another takes their place.
	recent [1 << 12]count
}

type count struct {
	as      uint32
	changes uint64
}

// Tally runs in the tracker's stage. It counts route changes by the ASes on
// their old and new paths, which events cannot tell for a route that was
// unknown before, as a leaked one often is.
func Tally(t *stream.Task, table *rib.Table) {
	c := &tally{task: t, changes: map[uint32]uint64{}}
	publish := stream.To(t, topics.Tallies)
	c.minute = t.Timer("tally", func() {
		for _, part := range c.parts() {
			publish(part)
		}
		clear(c.changes)
	})
	t.Keep("tally", c)
	table.Observe(rib.Observer{Word: c.count})
}

func (c *tally) count(w *rib.Word) {
	// A duplicate travels no farther than its session, so its path is not to blame.
	if w.WasWithdrawn && !w.Now.Exists() || !w.WasWithdrawn && w.Last.Attrs == w.Now.Attrs {
		return
	}
	from := w.Last.Path
	if w.WasWithdrawn {
		from = nil
	}
	if c.run == 0 || !bytes.Equal(from, c.from) || !bytes.Equal(w.Now.Path, c.to) {
		if c.run == 0 {
			c.minute.By(c.task.Now().Next(time.Minute))
		}
		c.endRun()
		c.from, c.to = append(c.from[:0], from...), append(c.to[:0], w.Now.Path...)
	}
	c.run++
}

func (c *tally) endRun() {
	if c.run == 0 {
		return
	}
	ases := append(c.ases[:0], allASes)
	for _, path := range [...]bgp.Path{c.to, c.from} {
		for as := range path.Sequence() {
			if len(ases) < longestPath && !slices.Contains(ases, as) {
				ases = append(ases, as)
			}
		}
	}
	for _, as := range ases {
		slot := &c.recent[as%uint32(len(c.recent))]
		if slot.as != as {
			c.evict(slot)
			slot.as = as
		}
		slot.changes += c.run
	}
	c.ases, c.run = ases, 0
}

func (c *tally) evict(slot *count) {
	if slot.changes > 0 {
		c.changes[slot.as] += slot.changes
		slot.changes = 0
	}
}

func (c *tally) parts() (parts []*schemas.Tally) {
	c.endRun()
	for i := range c.recent {
		c.evict(&c.recent[i])
	}
	for ases := range slices.Chunk(slices.Sorted(maps.Keys(c.changes)), tallyBatch) {
		part := &schemas.Tally{Ases: ases, Changes: make([]uint64, len(ases))}
		for i, as := range ases {
			part.Changes[i] = c.changes[as]
		}
		parts = append(parts, part)
	}
	return parts
}

// Save rewrites the running minute, which costs less than marking what changed.
func (c *tally) Save(_ bool, put func(string, []byte)) {
	parts := c.parts()
	for n, part := range parts {
		w := pack.Writer{}
		for i, as := range part.Ases {
			w = w.Uint(uint64(as)).Uint(part.Changes[i])
		}
		put(pack.Key(uint32(n)), w)
	}
	for n := uint32(len(parts)); n < c.stored; n++ {
		put(pack.Key(n), nil)
	}
	c.stored = uint32(len(parts))
}

func (c *tally) Load(_ string, value []byte) error {
	c.stored++
	r := pack.NewReader(value)
	for r.More() {
		as := uint32(r.Uint())
		c.changes[as] = r.Uint()
	}
	return r.Err()
}
