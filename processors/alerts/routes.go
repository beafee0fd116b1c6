package alerts

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/needle-bgp/needle/processors/internal/meter"
	"github.com/needle-bgp/needle/processors/internal/state"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// routes turns the anomalies of prefixes into alerts.
type routes struct {
	cfg     Config
	task    *stream.Task
	book    *book
	meter   *meter.Meter
	transit *transit
	// The anomalies of one instant are taken together, in a fixed order.
	inbox    *stream.Lists[int64, *schemas.Anomaly]
	dossiers *stream.Table[string, *state.Dossier] // by prefix
	groups   *stream.Table[string, *state.Group]
}

func judgeRoutes(t *stream.Task, cfg Config, b *book, m *meter.Meter, w *transit) {
	r := &routes{
		cfg: cfg, task: t, book: b, meter: m, transit: w,
		inbox:    stream.NewLists[int64, *schemas.Anomaly](t, "anomalies"),
		dossiers: stream.NewTable[string, *state.Dossier](t, "dossiers"),
		groups:   stream.NewTable[string, *state.Group](t, "groups"),
	}
	timer := t.Timer("anomalies", r.judge)
	receive := func(a *schemas.Anomaly) {
		if slices.Contains(a.Signs, schemas.Sign_SIGN_NO_ROUTE) {
			return // Space may be listed because nobody should announce it.
		}
		r.inbox.Append(0, a)
		timer.By(t.Now().After())
	}
	stream.On(t, topics.Anomalies, receive)
	stream.On(t, topics.BuddyVerdicts, receive)
	stream.On(t, topics.DetourAlerts, r.relayDetour)
}

// verdict is what an exhibit is now taken to mean.
type verdict struct {
	prefix  string
	exhibit *state.Exhibit
	alert   *schemas.Alert
}

func (r *routes) judge() {
	batch := r.inbox.Take(0)
	slices.SortFunc(batch, func(a, b *schemas.Anomaly) int {
		return cmp.Or(cmp.Compare(a.Prefix, b.Prefix), cmp.Compare(a.Start, b.Start), cmp.Compare(a.Id, b.Id), cmp.Compare(a.Version, b.Version))
	})
	var verdicts []verdict
	for i, a := range batch {
		d := cmp.Or(r.dossiers.Get(a.Prefix), &state.Dossier{})
		r.file(d, a)
		if len(d.Exhibits) == 0 && d.Buddies == nil {
			r.dossiers.Delete(a.Prefix)
		} else {
			r.dossiers.Put(a.Prefix, d)
		}
		if i+1 < len(batch) && batch[i+1].Prefix == a.Prefix {
			continue
		}
		for _, e := range d.Exhibits {
			if alert := r.assess(e.Anomaly, d.Buddies); alert != nil {
				verdicts = append(verdicts, verdict{a.Prefix, e, alert})
			}
		}
	}
	r.announce(verdicts)
}

func isVerdict(a *schemas.Anomaly) bool { return slices.Contains(a.Signs, schemas.Sign_SIGN_BUDDIES) }

// culprit is 0 for lost visibility, which has none.
func culprit(a *schemas.Anomaly) uint32 {
	if len(a.Suspects) == 0 || slices.Contains(a.Signs, schemas.Sign_SIGN_LOST_VISIBILITY) {
		return 0
	}
	return a.Suspects[0]
}

// isOwnMoreSpecific reports a new more-specific that claims the usual origin.
func isOwnMoreSpecific(a *schemas.Anomaly) bool {
	return a.Excuse == "" && slices.Contains(a.Signs, schemas.Sign_SIGN_NEW_MORE_SPECIFIC) && !slices.Contains(a.Signs, schemas.Sign_SIGN_NEW_ORIGIN)
}

// problem is the key of an anomaly's alert. A new more-specific is one problem,
// whoever is suspected of it at the time.
func problem(a *schemas.Anomaly) string {
	if isOwnMoreSpecific(a) {
		return "prefix " + a.Prefix + " new"
	}
	return fmt.Sprint("prefix ", a.Prefix, " ", culprit(a))
}

// file puts an anomaly in its prefix's dossier, or takes it out if it has ended.
// Buddyguard's verdict is an exhibit of its own only if it bears out no other.
func (r *routes) file(d *state.Dossier, a *schemas.Anomaly) {
	i := slices.IndexFunc(d.Exhibits, func(e *state.Exhibit) bool { return e.Anomaly.Id == a.Id })
	if isVerdict(a) {
		if d.Buddies = a; !a.Open {
			d.Buddies = nil
		}
		if i < 0 && slices.ContainsFunc(d.Exhibits, func(e *state.Exhibit) bool { return bearsOut(a, e.Anomaly) }) {
			return
		}
	}
	switch {
	case i >= 0 && a.Open:
		if before := problem(d.Exhibits[i].Anomaly); before != problem(a) {
			r.book.rename(before, problem(a))
		}
		d.Exhibits[i].Anomaly = a
	case i >= 0:
		e := d.Exhibits[i]
		d.Exhibits = slices.Delete(d.Exhibits, i, i+1)
		r.leaveGroup(e, a.End)
		r.finish(e, a, d.Buddies)
	case a.Open:
		d.Exhibits = append(d.Exhibits, &state.Exhibit{Anomaly: a})
	}
}

// finish gives an alert the final count of its anomaly, and clears it.
func (r *routes) finish(e *state.Exhibit, last, buddies *schemas.Anomaly) {
	key := problem(e.Anomaly)
	if !r.book.has(key) {
		return
	}
	if alert := r.assess(last, buddies); alert != nil && alert.Monitors > e.Anomaly.Monitors && alert.Severity <= r.book.open.Get(key).Alert.Severity {
		r.book.raise(key, alert)
	}
	r.book.clear(key, last.End)
}

// bearsOut reports whether Buddyguard's verdict is about an anomaly's routes.
func bearsOut(buddies, a *schemas.Anomaly) bool {
	return buddies != nil && culprit(a) != 0 && slices.Contains(buddies.Suspects, culprit(a))
}
