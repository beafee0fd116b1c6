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

// recurrence is for how many settling times a resolved problem with routes is
// remembered. If it returns by then, it gets one more alert, which is resolved only
// once the problem has stayed away for as long.
const recurrence = 24

// book holds the open alerts, each under a key that stands for its problem.
type book struct {
	task    *stream.Task
	settle  time.Duration
	publish func(*schemas.Alert)
	open    *stream.Table[string, *state.OpenAlert]
	// resolved holds the problems with routes that may yet return.
	resolved *stream.Table[string, *state.OpenAlert]
	timer    *stream.Timer
}

func openBook(t *stream.Task, settle time.Duration) *book {
	b := &book{task: t, settle: settle, publish: stream.To(t, topics.Alerts), open: stream.NewTable[string, *state.OpenAlert](t, "alerts")}
	b.resolved = stream.NewTable[string, *state.OpenAlert](t, "resolved_alerts")
	b.timer = t.Timer("alerts", b.resolveDue)
	return b
}

func (b *book) has(key string) bool { return b.open.Get(key) != nil }

// raise opens a problem's alert or brings it up to date, and takes the draft
// over. An alert keeps telling the gravest story that it has had.
func (b *book) raise(key string, draft *schemas.Alert) {
	now := int64(b.task.Now())
	draft.Open, draft.End, draft.Confidence = true, 0, cmp.Or(draft.Confidence, draft.Severity.Confidence())
	o := b.resume(key, draft)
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
		b.publish(draft)
	}
	o.Alert = draft
	b.open.Put(key, o)
}

const flapping = " It flaps: it has gone and come back"

// isGraver ranks two accounts of one problem. An interception has been seen in the
// packets too, so it says more than any route can.
func isGraver(a, b *schemas.Alert) bool {
	if a.Severity == b.Severity && isInterception(a) != isInterception(b) {
		return isInterception(a)
	}
	return cmp.Or(cmp.Compare(a.Severity, b.Severity), cmp.Compare(a.Confidence, b.Confidence), cmp.Compare(a.Monitors, b.Monitors)) > 0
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
func (b *book) resume(key string, draft *schemas.Alert) *state.OpenAlert {
	o, past := b.open.Get(key), b.resolved.Get(key)
	switch {
	case o != nil && o.ResolveAt != 0 && canRecur(draft):
		return &state.OpenAlert{Alert: o.Alert, Returns: o.Returns + 1, Reopened: o.Reopened}
	case o != nil:
		return &state.OpenAlert{Alert: o.Alert, Returns: o.Returns, Reopened: o.Reopened}
	case past != nil && stream.Time(past.ResolveAt) > b.task.Now():
		b.resolved.Delete(key)
		return &state.OpenAlert{Returns: past.Returns + 1, Reopened: true}
	}
	return &state.OpenAlert{}
}

// clear notes that a problem ended at some time. Its alert is resolved unless it
// is raised again soon.
func (b *book) clear(key string, end int64) {
	if b.open.Get(key).GetReopened() {
		b.clearAfter(key, end, recurrence*b.settle)
	} else {
		b.clearAfter(key, end, b.settle)
	}
}

func (b *book) clearAfter(key string, end int64, wait time.Duration) {
	if o := b.open.Get(key); o != nil && o.ResolveAt == 0 {
		due := b.task.Now().Add(wait)
		o.End, o.ResolveAt = end, int64(due)
		b.open.Put(key, o)
		b.timer.By(due.Next(resolveStep))
	}
}

// relay takes an alert that another analysis has worked out.
func (b *book) relay(key string, draft *schemas.Alert) {
	if draft.Open || b.has(key) {
		own := proto.CloneOf(draft)
		own.Id, own.Version = "", 0
		b.raise(key, own)
	}
	if !draft.Open {
		b.clear(key, cmp.Or(draft.End, int64(b.task.Now())))
	}
}

func (b *book) resolveDue() {
	now := b.task.Now()
	isDue := func(o *state.OpenAlert) bool {
		at := stream.Time(o.ResolveAt)
		if at > now {
			b.timer.By(at.Next(resolveStep))
		}
		return at != 0 && at <= now
	}
	for key := range b.resolved.Where(isDue) {
		b.resolved.Delete(key)
	}
	for key, o := range b.open.Where(isDue) {
		resolved := proto.CloneOf(o.Alert)
		resolved.Version, resolved.Open, resolved.End = o.Alert.Version+1, false, max(o.End, o.Alert.Start)
		b.open.Delete(key)
		b.publish(resolved)
		if canRecur(resolved) && resolved.Severity > info && !b.task.Draining() {
			forget := now.Add(recurrence * b.settle)
			b.resolved.Put(key, &state.OpenAlert{Returns: o.Returns, ResolveAt: int64(forget)})
			b.timer.By(forget.Next(resolveStep))
		}
	}
}

// rename moves an alert to another key, when its problem is understood better.
func (b *book) rename(from, to string) {
	if o := b.open.Get(from); o != nil && b.has(to) {
		b.clear(from, int64(b.task.Now()))
	} else if o != nil {
		b.open.Delete(from)
		b.open.Put(to, o)
	}
}
