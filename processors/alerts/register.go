package alerts

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/base/prose"
	"github.com/needle-bgp/needle/processors/internal/rowid"
	"github.com/needle-bgp/needle/processors/internal/state"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// resolveStep is how often alerts whose problem has gone are looked at.
const resolveStep = 10 * time.Second

// recurrence is for how many settling times a resolved problem with listed routes is
// remembered. If it returns by then, it gets one more alert, which is resolved only
// once the problem has stayed away for as long.
const recurrence = 24

// register holds the open alerts, each under a key that stands for its problem.
type register struct {
	task    *stream.Task
	settle  time.Duration
	publish func(*schemas.Alert)
	open    *stream.Table[string, *state.OpenAlert]
	// resolved holds the problems with routes that may yet return.
	resolved *stream.Table[string, *state.OpenAlert]
	timer    *stream.Timer
}

func newRegister(t *stream.Task, settle time.Duration) *register {
	r := &register{task: t, settle: settle, publish: stream.To(t, topics.Alerts), open: stream.NewTable[string, *state.OpenAlert](t, "alerts")}
	r.resolved = stream.NewTable[string, *state.OpenAlert](t, "resolved_alerts")
	r.timer = t.Timer("alerts", r.resolveDue)
	return r
}

func (r *register) has(key string) bool { return r.open.Get(key) != nil }

// raise opens a problem's alert or brings it up to date, and takes the draft
// over. An alert keeps telling the gravest story that it has had.
func (r *register) raise(key string, draft *schemas.Alert) {
	now := int64(r.task.Now())
	draft.Open, draft.End, draft.Confidence = true, 0, cmp.Or(draft.Confidence, draft.Severity.Confidence())
	o := r.resume(key, draft)
	last := o.Alert
	switch {
	case last == nil:
		draft.Id, draft.Raised = rowid.New(now, "alert", key), now
	case draft.Severity < last.Severity, draft.Subject != last.Subject && !isGraver(draft, last):
		draft = proto.CloneOf(last)
	default:
		draft.Id, draft.Version, draft.Start, draft.Raised = last.Id, last.Version, min(last.Start, draft.Start), last.Raised
		if draft.Severity > last.Severity {
			draft.Raised = now
		}
	}
	if o.Returns > 1 {
		story, _, _ := strings.Cut(draft.Summary, flapping)
		draft.Summary = fmt.Sprintf("%s%s %s.", story, flapping, prose.Count(o.Returns, "time"))
	}
	if !proto.Equal(draft, last) {
		draft.Version++
		r.publish(draft)
	}
	o.Alert = draft
	r.open.Put(key, o)
}

const flapping = " It flaps: it has gone and come back"

// isGraver ranks two accounts of one problem. An interception has been seen in the
// packets too, so it says more than any route can.
func isGraver(a, b *schemas.Alert) bool {
	if a.Severity == b.Severity && isInterception(a) != isInterception(b) {
		return isInterception(a)
	}
	return cmp.Or(cmp.Compare(a.Severity, b.Severity), cmp.Compare(a.Prefixes, b.Prefixes), cmp.Compare(a.Confidence, b.Confidence), cmp.Compare(a.Monitors, b.Monitors)) > 0
}

func isInterception(a *schemas.Alert) bool {
	return a.Kind == schemas.AlertKind_ALERT_KIND_INTERCEPTION
}

// canRecur reports whether an alert is about routes to particular prefixes.
func canRecur(a *schemas.Alert) bool {
	return a.Monitors > 0 && a.Kind <= schemas.AlertKind_ALERT_KIND_PATH_ANOMALY
}

// resume returns what is known of a problem that is present now, which is nothing
// if it is new.
func (r *register) resume(key string, draft *schemas.Alert) *state.OpenAlert {
	o, past := r.open.Get(key), r.resolved.Get(key)
	switch {
	case o != nil && o.ResolveAt != 0 && canRecur(draft):
		return &state.OpenAlert{Alert: o.Alert, Returns: o.Returns + 1, Reopened: o.Reopened}
	case o != nil:
		return &state.OpenAlert{Alert: o.Alert, Returns: o.Returns, Reopened: o.Reopened}
	case past != nil && stream.Time(past.ResolveAt) > r.task.Now():
		r.resolved.Delete(key)
		return &state.OpenAlert{Returns: past.Returns + 1, Reopened: true}
	}
	return &state.OpenAlert{}
}

// clear notes that a problem ended at some time. Its alert is resolved unless it
// is raised again soon.
func (r *register) clear(key string, end int64) {
	// Nobody waits to hear that another network's trouble is over, so its alert is
	// held for a return from the start.
	o := r.open.Get(key)
	if o.GetReopened() || o != nil && canRecur(o.Alert) && !o.Alert.Watched && o.Alert.Severity > info {
		r.clearAfter(key, end, recurrence*r.settle)
	} else {
		r.clearAfter(key, end, r.settle)
	}
}

func (r *register) clearAfter(key string, end int64, wait time.Duration) {
	if o := r.open.Get(key); o != nil && o.ResolveAt == 0 {
		due := r.task.Now().Add(wait)
		o.End, o.ResolveAt = end, int64(due)
		r.open.Put(key, o)
		r.timer.By(due.Next(resolveStep))
	}
}

// relay takes an alert that another analysis has worked out.
func (r *register) relay(key string, draft *schemas.Alert) {
	if draft.Open || r.has(key) {
		own := proto.CloneOf(draft)
		own.Id, own.Version = "", 0
		r.raise(key, own)
	}
	if !draft.Open {
		r.clear(key, cmp.Or(draft.End, int64(r.task.Now())))
	}
}

func (r *register) resolveDue() {
	now := r.task.Now()
	isDue := func(o *state.OpenAlert) bool {
		at := stream.Time(o.ResolveAt)
		if at > now {
			r.timer.By(at.Next(resolveStep))
		}
		return at != 0 && at <= now
	}
	for key := range r.resolved.Where(isDue) {
		r.resolved.Delete(key)
	}
	for key, o := range r.open.Where(isDue) {
		resolved := proto.CloneOf(o.Alert)
		resolved.Version, resolved.Open, resolved.End = o.Alert.Version+1, false, max(o.End, o.Alert.Start)
		r.open.Delete(key)
		r.publish(resolved)
		if canRecur(resolved) && resolved.Severity > info && resolved.Watched && !r.task.Draining() {
			forget := now.Add(recurrence * r.settle)
			r.resolved.Put(key, &state.OpenAlert{Returns: o.Returns, ResolveAt: int64(forget)})
			r.timer.By(forget.Next(resolveStep))
		}
	}
}

// rename moves an alert to another key, when its problem is understood better.
func (r *register) rename(from, to string) {
	if o := r.open.Get(from); o != nil && r.has(to) {
		r.clear(from, int64(r.task.Now()))
	} else if o != nil {
		r.open.Delete(from)
		r.open.Put(to, o)
	}
}
