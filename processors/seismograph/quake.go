package seismograph

import (
	"cmp"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/processors/internal/rowid"
	"github.com/needle-bgp/needle/processors/seismograph/internal/state"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// How many of each a quake lists.
const listedASes, listedSessions, listedPrefixes, listedIncidents = 5, 5, 10, 20

// quakes joins abnormal minutes into quakes, and gathers the evidence on the one
// that is open.
type quakes struct {
	scorer
	task                *stream.Task
	publish             func(*schemas.Quake)
	closing, forgetting *stream.Timer

	open      *stream.Table[int64, *state.Quake] // under 0
	byAS      *stream.Table[int64, *state.Part]
	bySession *stream.Table[string, *state.Part]
	// unlinked holds the incidents that a quake may yet grow to overlap.
	unlinked *stream.Table[string, *schemas.Incident]

	ases     *ledger
	prefixes *ledger
	clock    *ledger // counts 1 under 0 in each hour that has events

	// These count what is lost to Config.Norms.
	droppedNorms, droppedASes *stream.Drops
}

func watchQuakes(t *stream.Task, sc scorer) *quakes {
	w := &quakes{
		scorer: sc, task: t, publish: stream.To(t, topics.Quakes),
		open:      stream.NewTable[int64, *state.Quake](t, "quake"),
		byAS:      stream.NewTable[int64, *state.Part](t, "quake_ases"),
		bySession: stream.NewTable[string, *state.Part](t, "quake_sessions"),
		unlinked:  stream.NewTable[string, *schemas.Incident](t, "unlinked"),
		ases:      newLedger(t, "as_norms"),
		prefixes:  newLedger(t, "prefix_norms"),
		clock:     newLedger(t, "hours"),
	}
	w.droppedNorms, w.droppedASes = t.Drops("seismograph_norms"), t.Drops("quake_ases")
	w.closing = t.Timer("quake", w.closeDue)
	w.forgetting = t.Timer("forget_norms", w.forgetIdle)
	stream.On(t, topics.Events, w.addEvent)
	stream.Soon(t, topics.Events, w.prefetchNorms)
	stream.On(t, topics.Incidents, func(in *schemas.Incident) {
		w.unlinked.Put(in.Id, &schemas.Incident{Id: in.Id, Start: in.Start, End: in.End, Weight: in.Weight})
	})
	return w
}

// observe takes a minute of all sessions together, and of each.
func (w *quakes) observe(r reading, sessions []reading, tallies []*schemas.Tally) {
	q := w.open.Get(0)
	if r.abnormal() && r.Minute >= int64(w.TrainUntil) {
		if q == nil {
			q = newQuake(r)
		}
		w.extend(q, r, sessions, tallies)
	} else if !r.raised {
		eachAS(tallies, func(as int64, n uint64) { w.ases.add(uint64(as), n) })
	}
	w.link(q)
	if q != nil {
		if r.Level >= 1 {
			q.Felt = int64(w.task.Now())
			w.closing.By(w.closesAt(q))
		}
		w.report(q, r.abnormal())
	}
	w.droppedNorms.Add(w.ases.trim(w.Norms) + w.prefixes.trim(w.Norms))
	w.forgetting.By(w.task.Now().Next(day))
}

// forgetIdle drops the norms of the ASes and prefixes that have long been silent.
func (w *quakes) forgetIdle() {
	if w.ForgetAfter != 0 && !w.task.Draining() {
		w.ases.forget(max(w.ForgetAfter, leastMemory))
		w.prefixes.forget(max(w.ForgetAfter, leastMemory))
	}
}

func eachAS(tallies []*schemas.Tally, visit func(as int64, changes uint64)) {
	for _, part := range tallies {
		for i, as := range part.Ases[:min(len(part.Ases), len(part.Changes))] {
			visit(int64(as), part.Changes[i])
		}
	}
}

func newQuake(r reading) *state.Quake {
	return &state.Quake{
		Report: &schemas.Quake{Id: rowid.New(r.Minute, "quake"), Start: r.Minute, Open: true, Provisional: r.Learning},
		Counts: make([]uint64, width), Normal: make([]float64, width), Surprise: make([]float64, width),
		Period: &state.Period{},
	}
}

func (w *quakes) extend(q *state.Quake, r reading, sessions []reading, tallies []*schemas.Tally) {
	q.Report.End = int64(stream.Time(r.Minute).Add(time.Minute))
	q.Report.Impact = rounded(q.Report.Impact + r.Impact.Impact)
	q.Report.PeakLevel = max(q.Report.PeakLevel, r.Level)
	(&Period{q.Period}).Add(r.Impact)
	for c := range width {
		q.Counts[c] += uint64(r.counts[c])
		q.Normal[c] += r.normal[c]
		q.Surprise[c] += r.surprise[c]
	}
	for _, s := range sessions {
		key, excess := s.Session.Key(), max(0, s.counts.updates()-s.normal.updates())
		w.bySession.Put(key, &state.Part{Session: s.Session, Updates: w.bySession.Get(key).GetUpdates() + uint64(excess)})
	}
	eachAS(tallies, func(as int64, n uint64) {
		w.byAS.Put(as, &state.Part{Updates: w.byAS.Get(as).GetUpdates() + n})
	})
	w.trimASes()
}

// trimASes keeps the Norms busiest ASes of the quake. It runs once a whole minute
// has been added, since the parts of a minute come in any order.
func (w *quakes) trimASes() {
	if w.byAS.Len() <= w.Norms {
		return
	}
	ases := make([]int64, 0, w.byAS.Len())
	for as := range w.byAS.All() {
		ases = append(ases, as)
	}
	slices.SortStableFunc(ases, func(a, b int64) int { return cmp.Compare(w.byAS.Get(b).Updates, w.byAS.Get(a).Updates) })
	for _, as := range ases[w.Norms:] {
		w.byAS.Delete(as)
	}
	w.droppedASes.Add(len(ases) - w.Norms)
}

// addEvent counts an event's updates in the hour in which it closes.
func (w *quakes) addEvent(e *schemas.Event) {
	clock := w.clock.get(0)
	if clock.count == 0 || clock.hour != w.clock.hour() {
		clock = w.clock.add(0, 1)
	}
	row := w.prefixes.add(prefixKey(e.Prefix), uint64(e.Updates))
	q := w.open.Get(0)
	if q == nil || !overlaps(q, e.Start, e.End) {
		return
	}
	top := rounded(row.limit(clock))
	excess := float64(row.count) - top
	if excess <= 0 || len(q.Prefixes) == listedPrefixes && excess < excessOf(q.Prefixes[listedPrefixes-1]) {
		return
	}
	q.Prefixes = keepBest(q.Prefixes, &schemas.PrefixExcess{Prefix: e.Prefix, Updates: row.count, Limit: top},
		listedPrefixes, (*schemas.PrefixExcess).GetPrefix, excessOf)
	w.open.Put(0, q)
}

func excessOf(p *schemas.PrefixExcess) float64 { return float64(p.Updates) - p.Limit }

func overlaps(q *state.Quake, start, end int64) bool {
	return start < q.Report.End && end >= q.Report.Start
}

// keepBest adds an item to a list of the n highest scores, one for each name.
// The order in which items are added makes no difference.
func keepBest[T any](list []T, item T, n int, name func(T) string, score func(T) float64) []T {
	if i := slices.IndexFunc(list, func(old T) bool { return name(old) == name(item) }); i < 0 {
		list = append(list, item)
	} else if score(item) > score(list[i]) {
		list[i] = item
	}
	slices.SortFunc(list, func(a, b T) int { return cmp.Or(cmp.Compare(score(b), score(a)), cmp.Compare(name(a), name(b))) })
	return list[:min(len(list), n)]
}

// link gives the quake, if there is one, the incidents that overlap it, and
// forgets those that no quake can reach any more.
func (w *quakes) link(q *state.Quake) {
	for id, in := range w.unlinked.All() {
		switch {
		case q != nil && overlaps(q, in.Start, in.End):
			q.Incidents = keepBest(q.Incidents, in, listedIncidents, (*schemas.Incident).GetId, (*schemas.Incident).GetWeight)
			w.unlinked.Delete(id)
		case q == nil || in.End < q.Report.Start:
			w.unlinked.Delete(id)
		}
	}
}

func (w *quakes) closesAt(q *state.Quake) stream.Time { return stream.Time(q.Felt).Add(w.Quiet) }

func (w *quakes) closeDue() {
	q := w.open.Get(0)
	if q == nil {
		return
	}
	if at := w.closesAt(q); at > w.task.Now() {
		w.closing.By(at)
		return
	}
	w.link(q)
	q.Report.Open = false
	w.report(q, true)
	w.open.Delete(0)
	for as := range w.byAS.All() {
		w.byAS.Delete(as)
	}
	for key := range w.bySession.All() {
		w.bySession.Delete(key)
	}
}

// report publishes the quake if it has changed, or has gained evidence.
func (w *quakes) report(q *state.Quake, changed bool) {
	w.open.Put(0, q)
	r := proto.CloneOf(q.Report)
	r.Prefixes, r.Incidents = slices.Clone(q.Prefixes), nil
	for _, in := range q.Incidents {
		r.Incidents = append(r.Incidents, in.Id)
	}
	if !changed && proto.Equal(r, q.Report) {
		return
	}
	w.explain(q, r)
	r.Version++
	q.Report = proto.CloneOf(r)
	w.publish(r)
}
