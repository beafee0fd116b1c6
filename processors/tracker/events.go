package tracker

import (
	"slices"

	"github.com/needle-bgp/needle/internal/rib"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// grouper gathers each prefix's updates, from all routers, into events.
type grouper struct {
	cfg     Config
	task    *stream.Task
	table   *rib.Table
	publish func(*schemas.Event)

	histories []*history // by row; nil until the prefix has an event
	deadlines deadlines  // one for each open event, never later than its true one
	closing   *stream.Timer
	spare     []*event
	dirty     []rib.RowID
	work      classifier
	// Reused from one batch of deadlines to the next.
	due   []rib.RowID
	attrs []rib.AttrsID
}

// history is what is remembered of a prefix between events.
type history struct {
	open *event
	// start and last are the first and the latest update of the latest event.
	start, last stream.Time
	// streak covers events that started in close succession, and unbroken those
	// that no pause has separated.
	streak, unbroken run
	dirty            bool
}

type run struct {
	start           stream.Time
	events, updates uint32
}

// event is an event that is still open.
type event struct {
	touches                        []touch // sorted by router
	updates                        uint32
	medChanges, moves, pathChanges uint32
	partial                        bool
}

// touch is one router's part in an event. Both of its elements are retained.
type touch struct {
	router  rib.RouterID
	updates uint32
	before  rib.Element
	// best is the most preferred external route that it has left or taken.
	best rib.Element
	// moved says that its egress changed at some point.
	moved bool
}

func groupEvents(t *stream.Task, table *rib.Table, cfg Config) {
	g := &grouper{cfg: cfg, task: t, table: table, publish: stream.To(t, topics.Events)}
	g.work.table = table
	g.closing = t.Timer("events", g.closeDue)
	t.Keep("events", eventState{g})
	table.Observe(rib.Observer{Prefetch: g.prefetchEvents, Change: g.update})
}

func (g *grouper) update(c *rib.Change) {
	if c.Quiet {
		return
	}
	h := g.history(c.Row)
	if h.open == nil {
		g.openEvent(c.Row, h)
	}
	g.markDirty(c.Row, h)
	h.last = g.task.Now()
	e := h.open
	e.updates++

	i, found := e.find(c.Router.ID)
	if !found {
		g.table.Retain(c.Before.Element)
		e.touches = slices.Insert(e.touches, i, touch{router: c.Router.ID, before: c.Before.Element})
	}
	t := &e.touches[i]
	t.updates++
	if c.Before.Known && c.Before.Attrs != c.After.Attrs {
		g.noteChurn(e, t, c.Before, c.After)
	}
}

// noteChurn collects the evidence for why a prefix flaps.
func (g *grouper) noteChurn(e *event, t *touch, before, after *rib.Route) {
	moved := egressChanged(before, after)
	switch {
	case before.Exists() && after.Exists() && before.MED != after.MED && before.Ties(after):
		e.medChanges++
	case moved:
		e.moves++
	case !before.SamePath(after):
		e.pathChanges++
	}
	if !moved {
		return
	}
	t.moved = true
	best := before
	if t.best != before.Element {
		best = &g.work.before
		g.table.Decode(t.best, best)
	}
	for _, r := range [...]*rib.Route{before, after} {
		if r.Egress.Kind == rib.External && r.Compare(best) > 0 {
			best = r
		}
	}
	g.table.Retain(best.Element)
	g.table.Release(t.best)
	t.best = best.Element
}

func (g *grouper) openEvent(row rib.RowID, h *history) {
	now := g.task.Now()
	// An earlier time belongs to another input that was replayed after this one.
	follows := h.streak.events > 0 && now >= h.last
	if !follows || now.Sub(h.start) >= g.cfg.StreakGap {
		h.streak = run{start: now}
	}
	if !follows || now.Sub(h.last) >= g.cfg.Timeout {
		h.unbroken = run{start: now}
	}
	h.streak.events++
	h.unbroken.events++
	h.start, h.last = now, now

	if n := len(g.spare); n > 0 {
		h.open, g.spare = g.spare[n-1], g.spare[:n-1]
	} else {
		h.open = &event{}
	}
	h.open.partial = g.table.Partial()
	g.schedule(row, h)
}

func (g *grouper) deadline(h *history) stream.Time {
	return min(h.last.Add(g.cfg.Timeout), h.start.Add(g.cfg.Convergence))
}

func (g *grouper) schedule(row rib.RowID, h *history) {
	g.deadlines.push(deadline{g.deadline(h), row})
	g.closing.By(g.deadlines[0].at)
}

// closeDue publishes the events that have ended. A deadline is not moved when
// an update extends its event, but looked at again when it comes.
func (g *grouper) closeDue() {
	now := g.task.Now()
	for g.due = g.deadlines.popDue(g.due[:0], now); len(g.due) > 0; g.due = g.deadlines.popDue(g.due[:0], now) {
		g.prefetchHistories(g.due)
		g.due = slices.DeleteFunc(g.due, func(row rib.RowID) bool {
			at := g.deadline(g.histories[row])
			if at > now {
				g.deadlines.push(deadline{at, row})
			}
			return at > now
		})
		g.prefetchRoutes(g.due)
		for _, row := range g.due {
			g.closeEvent(row, g.histories[row])
		}
	}
	if len(g.deadlines) > 0 {
		g.closing.By(g.deadlines[0].at)
	}
}

// maxSpare bounds the events kept for reuse after a burst.
const maxSpare = 1 << 14

func (g *grouper) closeEvent(row rib.RowID, h *history) {
	e := h.open
	h.streak.updates += e.updates
	h.unbroken.updates += e.updates

	out := g.work.classify(row, e)
	out.Start, out.End, out.Continued = int64(h.start), int64(h.last), h.unbroken.events > 1
	if h.streak.events > 1 || out.Continued {
		out.Streak = &schemas.Streak{Start: int64(h.streak.start), Events: h.streak.events, Updates: h.streak.updates}
	}
	if out.Continued {
		s := out.Streak
		s.UnbrokenStart, s.UnbrokenEvents, s.UnbrokenUpdates = int64(h.unbroken.start), h.unbroken.events, h.unbroken.updates
	}
	g.publish(out)

	for _, t := range e.touches {
		g.table.Release(t.before)
		g.table.Release(t.best)
	}
	*e, h.open = event{touches: e.touches[:0]}, nil
	if len(g.spare) < maxSpare {
		g.spare = append(g.spare, e)
	}
	g.markDirty(row, h)
}

func (g *grouper) history(row rib.RowID) *history {
	for int(row) >= len(g.histories) {
		g.histories = append(g.histories, nil)
	}
	if g.histories[row] == nil {
		g.histories[row] = &history{}
	}
	return g.histories[row]
}

// find returns the position that a router's touch has, or would have.
func (e *event) find(router rib.RouterID) (int, bool) {
	low, high := 0, len(e.touches)
	for low < high {
		if mid := (low + high) / 2; e.touches[mid].router < router {
			low = mid + 1
		} else {
			high = mid
		}
	}
	return low, low < len(e.touches) && e.touches[low].router == router
}
