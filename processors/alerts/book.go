package alerts

import (
	"cmp"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/processors/internal/rowid"
	"github.com/needle-bgp/needle/processors/internal/state"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// resolveStep is how often alerts whose problem has gone are looked at.
const resolveStep = 10 * time.Second

// book holds the open alerts, each under a key that stands for its problem.
type book struct {
	task    *stream.Task
	settle  time.Duration
	publish func(*schemas.Alert)
	open    *stream.Table[string, *state.OpenAlert]
	timer   *stream.Timer
}

func openBook(t *stream.Task, settle time.Duration) *book {
	b := &book{task: t, settle: settle, publish: stream.To(t, topics.Alerts), open: stream.NewTable[string, *state.OpenAlert](t, "alerts")}
	b.timer = t.Timer("alerts", b.resolveDue)
	return b
}

func (b *book) has(key string) bool { return b.open.Get(key) != nil }

// raise opens a problem's alert or brings it up to date, and takes the draft
// over. An alert keeps telling the gravest story that it has had.
func (b *book) raise(key string, draft *schemas.Alert) {
	now := int64(b.task.Now())
	draft.Open, draft.End = true, 0
	last := b.open.Get(key).GetAlert()
	switch {
	case last == nil:
		draft.Id, draft.Raised = rowid.New(now, "alert", key), now
	case draft.Severity < last.Severity || draft.Severity == last.Severity && draft.Start > last.Start && draft.Monitors < last.Monitors:
		draft = last
	default:
		draft.Id, draft.Version, draft.Start, draft.Raised = last.Id, last.Version, min(last.Start, draft.Start), last.Raised
		if draft.Severity > last.Severity {
			draft.Raised = now
		}
	}
	if !proto.Equal(draft, last) {
		draft.Version++
		b.publish(draft)
	}
	b.open.Put(key, &state.OpenAlert{Alert: draft})
}

// clear notes that a problem ended at some time. Its alert is resolved unless it
// is raised again soon.
func (b *book) clear(key string, end int64) { b.clearAfter(key, end, b.settle) }

func (b *book) clearAfter(key string, end int64, wait time.Duration) {
	if o := b.open.Get(key); o != nil && o.ResolveAt == 0 {
		due := b.task.Now().Add(wait)
		b.open.Put(key, &state.OpenAlert{Alert: o.Alert, End: end, ResolveAt: int64(due)})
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
	due := false
	for o := range b.open.Values() {
		if at := stream.Time(o.ResolveAt); at > b.task.Now() {
			b.timer.By(at.Next(resolveStep))
		} else if at != 0 {
			due = true
		}
	}
	if !due {
		return
	}
	for key, o := range b.open.All() {
		if o.ResolveAt != 0 && stream.Time(o.ResolveAt) <= b.task.Now() {
			resolved := proto.CloneOf(o.Alert)
			resolved.Version, resolved.Open, resolved.End = o.Alert.Version+1, false, max(o.End, o.Alert.Start)
			b.open.Delete(key)
			b.publish(resolved)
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
