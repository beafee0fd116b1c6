package borderguard

import (
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/processors/internal/census"
	"github.com/needle-bgp/needle/processors/internal/meter"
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

	// waiting holds mismatches that are not confirmed, and open the reports.
	waiting, open *stream.Table[string, *schemas.Inconsistency]
	summaries     *stream.Table[int64, *schemas.PeerSummary] // by AS
}

// New returns the processor that turns mismatches into inconsistencies and peer
// summaries. It shares a stage with the correlator, whose weights it uses.
func New(cfg Config) stream.Processor {
	return func(t *stream.Task) {
		r := &reporter{
			cfg: cfg, task: t, census: census.Of(t, cfg.Lasting+2*time.Minute), meter: meter.Of(t),
			publish: stream.To(t, topics.Inconsistencies), summarise: stream.To(t, topics.PeerSummaries),
			waiting:   stream.NewTable[string, *schemas.Inconsistency](t, "mismatches"),
			open:      stream.NewTable[string, *schemas.Inconsistency](t, "inconsistencies"),
			summaries: stream.NewTable[int64, *schemas.PeerSummary](t, "peer_summaries"),
		}
		r.minute = t.Timer("inconsistencies", r.report)
		stream.On(t, topics.Mismatches, r.take)
	}
}

func (r *reporter) take(m *schemas.Inconsistency) {
	r.waiting.Delete(m.Id)
	switch old := r.open.Get(m.Id); {
	case m.Open && m.Method == schemas.Method_METHOD_INDIRECT:
		r.waiting.Put(m.Id, m)
	case m.Open:
		r.send(proto.CloneOf(m))
	case old != nil:
		ended := proto.CloneOf(old)
		ended.Open, ended.End = false, m.End
		r.send(ended)
	}
	r.minute.By(r.task.Now().Next(time.Minute).After())
}

// report runs just after each minute's census.
func (r *reporter) report() {
	for id, m := range r.waiting.All() {
		if in := r.confirm(m); in != nil {
			r.waiting.Delete(id)
			r.send(in)
		}
	}
	r.summarisePeers()
	if r.waiting.Len()+r.open.Len() > 0 && !r.task.Draining() {
		r.minute.By(r.task.Now().Next(time.Minute).After())
	}
}

// confirm keeps the places where the session is known to have been up. Best
// routes do not show a session's state, but one that is down carries no prefix.
func (r *reporter) confirm(m *schemas.Inconsistency) *schemas.Inconsistency {
	since := r.task.Now().Add(-r.cfg.Lasting)
	up := slices.DeleteFunc(slices.Clone(m.Worse), func(p *schemas.Place) bool {
		return r.census.Since(since, p.Router, p.Neighbour).Lowest <= 0
	})
	if len(up) == 0 {
		return nil
	}
	in := proto.CloneOf(m)
	in.Worse, in.Reason = up, up[0].Reason
	for _, place := range up {
		in.Reason = min(in.Reason, place.Reason)
	}
	return in
}

func (r *reporter) send(in *schemas.Inconsistency) {
	in.Version = r.open.Get(in.Id).GetVersion() + 1
	in.Weight, in.Summary = r.meter.Share(r.meter.Units(in.Prefix)), describe(in)
	if in.Open {
		r.open.Put(in.Id, in)
	} else {
		r.open.Delete(in.Id)
	}
	r.publish(in)
}
