package buddy

import (
	"bytes"
	"net/netip"
	"time"

	"github.com/needle-bgp/needle/internal/base/varint"
	"github.com/needle-bgp/needle/internal/protocol/pathchange"
	"github.com/needle-bgp/needle/internal/rib"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// recordSize is the size at which a list of moves, or a record of them, is full.
const recordSize = 64 << 10

// observer holds each second's changes back until it ends. A monitor then gets
// them all at one instant, however they were partitioned.
type observer struct {
	task    *stream.Task
	table   *rib.Table
	scope   func(netip.Prefix) (bool, *schemas.Watch)
	drafts  []draft // by router
	full    *stream.Lists[int64, *schemas.MonitorMoves]
	second  *stream.Timer
	publish func(*schemas.Moves)

	before, after pathchange.Path
}

type draft struct {
	pathchange.Writer
	monitor string
	stored  bool
}

// Observe publishes the table's changes of AS path for as long as active is
// true. Scope says which prefixes are to be judged; the rest serve as buddies.
// Both must give the same answers in every partition.
func Observe(t *stream.Task, table *rib.Table, scope func(netip.Prefix) (monitored bool, watch *schemas.Watch), active func() bool) {
	o := &observer{
		task: t, table: table, scope: scope, publish: stream.To(t, topics.PathChanges),
		full: stream.NewLists[int64, *schemas.MonitorMoves](t, "buddy_lists"),
	}
	t.Keep("buddy_drafts", o)
	o.second = t.Timer("buddy_second", o.flush)
	table.Observe(rib.Observer{
		Change: func(c *rib.Change) {
			if !bytes.Equal(c.Before.Path, c.After.Path) && active() {
				o.add(c)
			}
		},
		ForgetRoute: func(row rib.RowID, s *rib.Session) {
			if active() {
				o.forget(row, s)
			}
		},
	})
}

func (o *observer) add(c *rib.Change) {
	o.before, o.after = pathchange.AppendPath(o.before[:0], c.Before.Path), pathchange.AppendPath(o.after[:0], c.After.Path)
	if bytes.Equal(o.before, o.after) {
		return
	}
	prefix := o.table.Prefix(c.Row)
	move := pathchange.Move{Prefix: pathchange.PrefixOf(prefix), Path: o.after}
	if c.Quiet {
		move.Flags = pathchange.Quiet
	} else if monitored, watch := o.scope(prefix); monitored {
		move.Flags, move.Watch = pathchange.Monitored, watch
	}
	o.queue(c.Router, &move)
}

// queue holds a router's move back until the end of the second.
func (o *observer) queue(router *rib.Router, move *pathchange.Move) {
	d := o.draft(int(router.ID))
	d.Add(move)
	if len(d.Packed) >= recordSize {
		o.full.Append(0, o.take(router))
	}
	o.second.By(o.task.Now().Next(time.Second))
}

func (o *observer) draft(router int) *draft {
	for len(o.drafts) <= router {
		o.drafts = append(o.drafts, draft{})
	}
	return &o.drafts[router]
}

func (o *observer) take(r *rib.Router) *schemas.MonitorMoves {
	d := &o.drafts[r.ID]
	if d.monitor == "" {
		d.monitor = r.Info.Source + " " + r.Info.Address
	}
	return &schemas.MonitorMoves{Monitor: d.monitor, Packed: d.Take()}
}

func (o *observer) flush() {
	routers := o.table.Routers()
	out := outbox{publish: o.publish}
	for _, list := range o.full.Take(0) {
		list.AllMonitors = uint32(len(routers))
		out.add(list)
	}
	for i := range o.drafts {
		if len(o.drafts[i].Packed) > 0 {
			list := o.take(routers[i])
			list.AllMonitors = uint32(len(routers))
			out.add(list)
		}
	}
	out.flush()
}

// Save implements [stream.State].
func (o *observer) Save(put func(string, []byte)) {
	for i := range o.drafts {
		d := &o.drafts[i]
		if len(d.Packed) > 0 {
			put(varint.Key(uint32(i)), d.Packed)
		} else if d.stored {
			put(varint.Key(uint32(i)), nil)
		}
		d.stored = len(d.Packed) > 0
	}
}

// Load implements [stream.State].
func (o *observer) Load(key string, value []byte) error {
	router, err := varint.ParseKey(key)
	if err != nil {
		return err
	}
	d := o.draft(int(router))
	d.Packed, d.stored = bytes.Clone(value), true
	return pathchange.Check(value)
}

// outbox gathers lists into records of a moderate size.
type outbox struct {
	publish func(*schemas.Moves)
	lists   []*schemas.MonitorMoves
	size    int
}

func (o *outbox) add(list *schemas.MonitorMoves) {
	o.lists = append(o.lists, list)
	if o.size += len(list.Packed); o.size >= recordSize {
		o.flush()
	}
}

func (o *outbox) flush() {
	if o.lists != nil {
		o.publish(&schemas.Moves{Monitors: o.lists})
		o.lists, o.size = nil, 0
	}
}
