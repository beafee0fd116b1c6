package alerts

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/needle-bgp/needle/internal/base/prose"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// feedStep is the most often that feeds are looked at.
const feedStep = 10 * time.Second

// feeds alerts when a source goes dark, since days without alerts look like calm.
type feeds struct {
	cfg      Config
	task     *stream.Task
	book     *book
	sessions *stream.Table[string, *schemas.SessionStatus]
	timer    *stream.Timer
}

func watchFeeds(t *stream.Task, cfg Config, b *book) {
	f := &feeds{cfg: cfg, task: t, book: b, sessions: stream.NewTable[string, *schemas.SessionStatus](t, "feeds")}
	f.timer = t.Timer("feeds", f.check)
	stream.On(t, topics.Sessions, func(s *schemas.SessionStatus) {
		f.sessions.Put(s.Session.Key(), s)
		f.timer.By(t.Now().Next(feedStep))
	})
}

func (f *feeds) check() {
	if f.task.Draining() {
		return
	}
	sources := map[string][]*schemas.SessionStatus{}
	for _, s := range f.sessions.All() {
		if s.State != schemas.SessionState_SESSION_STATE_DOWN {
			sources[s.Session.GetSource()] = append(sources[s.Session.GetSource()], s)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(sources)) {
		if draft := f.trouble(name, sources[name]); draft != nil {
			draft.Kind, draft.Subject = schemas.AlertKind_ALERT_KIND_SILENT_FEED, name
			f.book.raise("source "+name, draft)
		} else {
			f.book.clear("source "+name, int64(f.task.Now()))
		}
	}
}

// trouble describes what is wrong with a source, or arranges to look again when
// something could be.
func (f *feeds) trouble(source string, sessions []*schemas.SessionStatus) *schemas.Alert {
	overdue := func(since int64, limit time.Duration) bool {
		deadline := stream.Time(since).Add(limit)
		if deadline > f.task.Now() {
			f.timer.By(deadline.Next(feedStep))
		}
		return deadline <= f.task.Now()
	}
	var lost []*schemas.SessionStatus
	var heard int64
	for _, s := range sessions {
		heard = max(heard, s.LastUpdate, s.Since)
		if s.State == schemas.SessionState_SESSION_STATE_FEED_LOST && overdue(s.Since, f.cfg.FeedLost) {
			lost = append(lost, s)
		}
	}
	const clock = "2006-01-02 15:04 UTC"
	if len(lost) == len(sessions) || len(lost) > 0 && !overdue(heard, f.cfg.Silence) {
		first := slices.MinFunc(lost, func(a, b *schemas.SessionStatus) int { return cmp.Compare(a.Since, b.Since) })
		what, severity := "every feed", warning
		if len(lost) < len(sessions) {
			what = fmt.Sprintf("%d of %s (first %s)", len(lost), prose.Count(len(sessions), "feed"), first.Session.Text())
			// A collector always has some peers away. A border router matters.
			if !slices.ContainsFunc(lost, isOurs) {
				severity = info
			}
		}
		text := fmt.Sprintf("Source %s has lost %s since %s", source, what, stream.Time(first.Since).UTC().Format(clock))
		if first.Reason != "" {
			text += ": " + first.Reason
		}
		return &schemas.Alert{Severity: severity, Start: first.Since, Summary: text + ". Routing changes there go unseen."}
	}
	if !overdue(heard, f.cfg.Silence) {
		return nil
	}
	return &schemas.Alert{Severity: warning, Start: heard, Summary: fmt.Sprintf(
		"Source %s has sent no update since about %s. Either nothing has changed, or its feed is stuck.", source, stream.Time(heard).UTC().Format(clock))}
}

func isOurs(s *schemas.SessionStatus) bool {
	return s.Session.GetView() != schemas.View_VIEW_FEED || s.Session.GetPeerAs() == s.Session.GetLocalAs()
}
