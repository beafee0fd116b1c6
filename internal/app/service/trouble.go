package service

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/hex"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/kafka"
	"github.com/needle-bgp/needle/topics"
)

const (
	// troubleTick is how soon a health alert is announced and saved.
	troubleTick = 100 * time.Millisecond
	// troubleRepeat is how often the notifier is shown that a health alert is still
	// open. Otherwise it would give the alert up as lost after a restart.
	troubleRepeat = time.Minute
	// inheritFor is how long an alert that the last run left open waits to be raised
	// again, before it is resolved.
	inheritFor = 30 * time.Second
	// maxTrouble bounds the alerts that wait for the store, and the versions that
	// wait for the channels. Past it the oldest go, except for open alerts.
	maxTrouble = 1000
	// publishWait is how long Kafka may take to accept a health alert.
	publishWait = 5 * time.Second
)

// trouble holds the health alerts, which are about needle itself. They bypass the
// processors and the backlog, since those may be what is stuck.
//
// Its methods may be called from any goroutine, and wait for no input or output.
type trouble struct {
	log      *slog.Logger
	receiver string

	mu   sync.Mutex
	open map[string]*schemas.Alert // by subject
	// inherited holds the subjects that only the last run has raised.
	inherited map[string]bool
	// unstored has the latest version of each alert, by id, until the store has it.
	unstored map[string]*schemas.Alert
	// unannounced has the versions that the channels have yet to be offered.
	unannounced []*schemas.Alert
	// unsaved is set while the journal lacks a change.
	unsaved bool
	// saved has the version of each alert that the journal holds, by id.
	saved map[string]uint32
}

func newTrouble(log *slog.Logger, receiver string) *trouble {
	return &trouble{
		log: log, receiver: receiver,
		open: map[string]*schemas.Alert{}, inherited: map[string]bool{}, unstored: map[string]*schemas.Alert{},
	}
}

// raise opens the alert about a subject, such as "store", or brings it up to date.
// Repeating a call changes nothing. The channels hear of the opening, and of a rise
// in severity.
func (t *trouble) raise(subject string, severity schemas.Severity, summary string) {
	summary = strings.ToValidUTF8(summary, "?") // it may quote an error
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.inherited, subject)
	now, last := time.Now().UnixMicro(), t.open[subject]
	if last != nil && last.Summary == summary && last.Severity >= severity {
		return
	}
	a := proto.CloneOf(last)
	if last == nil {
		t.log.Warn("health alert", "subject", subject, "summary", summary)
		a = &schemas.Alert{
			Id: newAlertID(), Kind: schemas.AlertKind_ALERT_KIND_HEALTH, Subject: subject, Open: true, Start: now, Raised: now,
			Evidence: []string{"The needle process " + t.receiver + " reports this about itself."},
		}
	}
	if severity > a.Severity {
		a.Severity, a.Raised = severity, now
	}
	a.Version, a.Summary, a.Confidence = a.Version+1, summary, a.Severity.Confidence()
	t.record(a)
}

// clear resolves the alert about a subject, if there is one.
func (t *trouble) clear(subject string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.resolve(subject)
}

// keep leaves open an alert of the last run, for a caller that will raise or clear
// it once it knows.
func (t *trouble) keep(subject string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.inherited, subject)
}

// disinherit resolves the alerts of the last run that this one has not taken up.
func (t *trouble) disinherit() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for subject := range t.inherited {
		t.resolve(subject)
	}
}

func (t *trouble) clearAll() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for subject := range t.open {
		t.resolve(subject)
	}
}

func (t *trouble) resolve(subject string) {
	if t.open[subject] == nil {
		return
	}
	t.log.Info("health alert resolved", "subject", subject)
	delete(t.inherited, subject)
	a := proto.CloneOf(t.open[subject])
	a.Version, a.Open, a.End = a.Version+1, false, max(a.Start, time.Now().UnixMicro())
	t.record(a)
}

// record takes a new version of an alert, which must not change afterwards.
func (t *trouble) record(a *schemas.Alert) {
	if a.Open {
		t.open[a.Subject] = a
	} else {
		delete(t.open, a.Subject)
	}
	t.unstored[a.Id], t.unannounced, t.unsaved = a, append(t.unannounced, a), true
	if len(t.unannounced) > maxTrouble {
		t.log.Error("too many health alerts wait for the channels, so the oldest is dropped", "summary", t.unannounced[0].Summary)
		t.unannounced = slices.Delete(t.unannounced, 0, 1)
	}
	if len(t.unstored) > maxTrouble {
		waiting := byStart(t.unstored)
		if i := slices.IndexFunc(waiting, func(a *schemas.Alert) bool { return !a.Open }); i >= 0 {
			t.log.Error("too many health alerts wait for the store, so the oldest is dropped", "summary", waiting[i].Summary)
			delete(t.unstored, waiting[i].Id)
		}
	}
}

func byStart(alerts map[string]*schemas.Alert) []*schemas.Alert {
	return slices.SortedFunc(maps.Values(alerts), func(a, b *schemas.Alert) int { return cmp.Compare(a.Start, b.Start) })
}

// newAlertID returns an id of the same form as those of the processors.
func newAlertID() string {
	var id [8]byte
	_, _ = rand.Read(id[:]) // it never fails
	return hex.EncodeToString(id[:])
}

// toStore returns the versions that the store lacks. An open one is held back until
// the journal has it, because a later run could not otherwise close its row.
func (t *trouble) toStore() []*schemas.Alert {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.DeleteFunc(byStart(t.unstored), func(a *schemas.Alert) bool { return a.Open && t.saved[a.Id] < a.Version })
}

// stored notes that the store, or Kafka, has these versions.
func (t *trouble) stored(alerts ...*schemas.Alert) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, a := range alerts {
		if t.unstored[a.Id] == a {
			delete(t.unstored, a.Id)
			t.unsaved = t.unsaved || !a.Open
		}
	}
}

// toAnnounce takes the new versions, in order. It also returns the latest version
// of each alert that is not stored, so none of those is newer than the new ones.
func (t *trouble) toAnnounce() (fresh, unstored []*schemas.Alert) {
	t.mu.Lock()
	defer t.mu.Unlock()
	fresh, t.unannounced = t.unannounced, nil
	return fresh, byStart(t.unstored)
}

// repeat announces the open alerts again.
func (t *trouble) repeat() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.unannounced = append(t.unannounced, byStart(t.open)...)
}

// reportTrouble takes up the last run's health alerts. Until stop is called it then
// keeps the journal, and calls announce to pass new versions on.
func (s *Service) reportTrouble(announce func()) (stop func()) {
	j := s.openJournal()
	expiry := time.AfterFunc(inheritFor, s.trouble.disinherit)
	done := make(chan struct{})
	var running sync.WaitGroup
	every := func(interval time.Duration, do func()) {
		running.Go(func() {
			for tick := time.Tick(interval); ; do() {
				select {
				case <-tick:
				case <-done:
					return
				}
			}
		})
	}
	// Each has a goroutine, so that a hung disk holds up no announcement.
	every(troubleTick, announce)
	every(troubleTick, j.save)
	every(troubleRepeat, s.trouble.repeat)
	return func() {
		expiry.Stop()
		close(done)
		running.Wait()
		j.save()
		if j.path == "" || j.failing {
			s.trouble.clearAll() // the next run would not know to
		}
		announce()
		j.save()
	}
}

// announceLocally offers new health alerts to this process's channels. The backlog
// stores them.
func (s *Service) announceLocally() {
	fresh, _ := s.trouble.toAnnounce()
	s.offer(fresh)
}

// announceOnKafka publishes health alerts to the alerts topic, where a sink stores
// and announces them. If Kafka does not take them, they go straight to this
// process's channels, and are published later.
func (s *Service) announceOnKafka(ctx context.Context, cluster *kafka.Cluster) {
	alerts, unstored := s.trouble.toAnnounce()
	fresh := len(alerts)
	for _, a := range unstored {
		if !slices.Contains(alerts, a) {
			alerts = append(alerts, a)
		}
	}
	ctx, cancel := context.WithTimeout(ctx, publishWait)
	defer cancel()
	for i, a := range alerts {
		if cluster.Publish(ctx, s.alertRecord(a)) != nil {
			s.offer(alerts[min(i, fresh):fresh])
			<-ctx.Done() // so that a quick refusal is not tried again at once
			return
		}
		s.trouble.stored(a)
	}
}

func (s *Service) alertRecord(a *schemas.Alert) kafka.Record {
	return kafka.Record{Dataset: s.Config.Dataset, Topic: topics.Alerts.Log, Time: stream.TimeOf(time.Now()), Value: a}
}

func (s *Service) offer(alerts []*schemas.Alert) {
	s.notifying.Lock()
	defer s.notifying.Unlock()
	if s.notifier == nil {
		return
	}
	for _, a := range alerts {
		s.notifier.Offer(time.Now().UTC(), a)
	}
}
