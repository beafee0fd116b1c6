package borderguard

import (
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/processors/internal/census"
	"github.com/needle-bgp/needle/processors/internal/meter"
	"github.com/needle-bgp/needle/processors/internal/rowid"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

type reporter struct {
	cfg       Config
	task      *stream.Task
	census    *census.Census
	meter     *meter.Meter
	publish   func(*schemas.Inconsistency)
	summarise func(*schemas.PeerSummary)
	minute    *stream.Timer

	// Both are by the mismatch's id. indirect holds those that are confirmed anew
	// each minute, and open the reports.
	indirect, open *stream.Table[string, *schemas.Inconsistency]
	summaries      *stream.Table[int64, *schemas.PeerSummary] // by AS
}

// New returns the processor that turns mismatches into inconsistencies and peer
// summaries. It shares a stage with the correlator, whose weights it uses.
func New(cfg Config) stream.Processor {
	return func(t *stream.Task) {
		r := &reporter{
			cfg: cfg, task: t, census: census.Of(t, cfg.Lasting+2*time.Minute), meter: meter.Of(t),
			publish: stream.To(t, topics.Inconsistencies), summarise: stream.To(t, topics.PeerSummaries),
			indirect:  stream.NewTable[string, *schemas.Inconsistency](t, "mismatches"),
			open:      stream.NewTable[string, *schemas.Inconsistency](t, "inconsistencies"),
			summaries: stream.NewTable[int64, *schemas.PeerSummary](t, "peer_summaries"),
		}
		r.minute = t.Timer("inconsistencies", r.report)
		stream.On(t, topics.Mismatches, r.take)
	}
}

func (r *reporter) take(m *schemas.Inconsistency) {
	switch {
	case !m.Open:
		r.indirect.Delete(m.Id)
		r.end(m.Id, m.End)
	case m.Method == schemas.Method_METHOD_INDIRECT:
		r.indirect.Put(m.Id, m)
	default:
		r.send(m.Id, proto.CloneOf(m))
	}
	r.minute.By(r.task.Now().Next(time.Minute).After())
}

// report runs just after each minute's census.
func (r *reporter) report() {
	for _, m := range r.indirect.All() {
		r.confirm(m)
	}
	r.summarisePeers()
	if r.indirect.Len()+r.open.Len() > 0 && !r.task.Draining() {
		r.minute.By(r.task.Now().Next(time.Minute).After())
	}
}

// confirm reports a mismatch at the places where the session is known to have
// been up. Best routes do not show a session's state, but one that is down
// carries no prefix.
func (r *reporter) confirm(m *schemas.Inconsistency) {
	now := r.task.Now().Floor(time.Minute)
	since, old := now.Add(-r.cfg.Lasting), r.open.Get(m.Id)
	up := slices.DeleteFunc(slices.Clone(m.Worse), func(p *schemas.Place) bool {
		return r.census.Since(since, p.Router, p.Neighbour).Lowest <= 0
	})
	if len(up) == 0 {
		r.end(m.Id, int64(now))
		return
	}
	if old != nil && proto.Equal(old.Best, m.Best) && slices.EqualFunc(old.Worse, up, func(a, b *schemas.Place) bool { return proto.Equal(a, b) }) {
		return
	}
	in := proto.CloneOf(m)
	in.Worse, in.Reason = up, gravest(up)
	if old != nil {
		in.Id, in.Start = old.Id, old.Start
	} else if since.Sub(stream.Time(m.Start)) > time.Minute {
		// The session has been down meanwhile, so this is a spell of its own.
		in.Id, in.Start = rowid.New(int64(since), "inconsistency", m.Id), int64(since)
	}
	r.send(m.Id, in)
}

func (r *reporter) end(mismatch string, at int64) {
	if in := proto.CloneOf(r.open.Get(mismatch)); in != nil {
		in.Open, in.End = false, at
		r.send(mismatch, in)
	}
}

func (r *reporter) send(mismatch string, in *schemas.Inconsistency) {
	in.Version = r.open.Get(mismatch).GetVersion() + 1
	in.Weight, in.Summary = r.meter.Share(r.meter.Units(in.Prefix)), describe(in)
	if in.Open {
		r.open.Put(mismatch, in)
	} else {
		r.open.Delete(mismatch)
	}
	r.publish(in)
}
