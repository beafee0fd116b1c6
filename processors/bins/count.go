package bins

import (
	"time"

	"github.com/needle-bgp/needle/internal/base/varint"
	"github.com/needle-bgp/needle/internal/rib"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// counter counts one partition's share of the running minute.
type counter struct {
	task   *stream.Task
	minute *stream.Timer
	bins   []*schemas.Bin // by session ID; nil for a session that has been quiet
}

// Count runs in the tracker's stage and publishes partial bins.
func Count(t *stream.Task, table *rib.Table) {
	c := &counter{task: t}
	publish := stream.To(t, topics.PartialBins)
	c.minute = t.Timer("bins", func() {
		for id, bin := range c.bins {
			if bin != nil {
				// All partitions know the same of a session at the end of a minute.
				bin.Session = table.Session(rib.SessionID(id)).Info
				publish(bin)
			}
		}
		clear(c.bins)
	})
	t.Keep("bins", counterState{c, table})
	table.Observe(rib.Observer{
		Message: func(s *rib.Session) { c.bin(s.ID).Updates++ },
		Update:  func(u *rib.Update) { count(c.bin(u.Session.ID), u) },
		// Such updates are not counted, but an empty bin shows that the session spoke.
		BeforeRange: func(s *rib.Session) { c.bin(s.ID) },
	})
}

func (c *counter) bin(id rib.SessionID) *schemas.Bin {
	for int(id) >= len(c.bins) {
		c.bins = append(c.bins, nil)
	}
	if c.bins[id] == nil {
		c.bins[id] = &schemas.Bin{Minute: int64(c.task.Now().Floor(time.Minute))}
		c.minute.By(c.task.Now().Next(time.Minute))
	}
	return c.bins[id]
}

// count compares a word with the session's last on the same prefix.
func count(bin *schemas.Bin, u *rib.Update) {
	if !u.Now.Exists() {
		bin.Withdrawals++
		switch {
		case !u.Seen:
		case u.WasWithdrawn:
			bin.WwDup++
		default:
			bin.Aw++
		}
		return
	}
	bin.Announcements++
	switch {
	case !u.Last.Exists():
	case u.WasWithdrawn && u.Last.SamePath(u.Now):
		bin.WaDup++
	case u.WasWithdrawn:
		bin.WaDiff++
	case u.Last.Attrs == u.Now.Attrs:
		bin.AaDup1++
	case u.Last.SamePath(u.Now):
		bin.AaDup2++
	default:
		bin.AaDiff++
	}
}

// counterState stores the running minute as one value. Marking each bin as it
// changes would cost more than rewriting them all.
type counterState struct {
	*counter
	table *rib.Table
}

func (c counterState) Save(put func(string, []byte)) {
	w := varint.Writer{}
	for id, bin := range c.bins {
		if bin != nil {
			w = w.Uint(uint64(id))
			for _, n := range bin.Counters() {
				w = w.Uint(*n)
			}
		}
	}
	put("", w)
}

func (c counterState) Load(_ string, value []byte) error {
	r := varint.NewReader(value)
	for r.More() {
		for _, n := range c.bin(c.table.LoadSession(r)).Counters() {
			*n = r.Uint()
		}
	}
	return r.Err()
}
