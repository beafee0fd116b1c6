// Package ledger keeps the reports that one machine has published consistent
// across its crashes.
//
// After a crash the processors go back to their last checkpoint, but the store and
// the channels remember all that they were told. The ledger stands between them. It
// remembers the latest version of each report that can be open, and compares that
// with what the checkpoint knows. An alert that is raised again gets its old id, a
// report that the processors have forgotten is closed, and versions never go back.
// Until there has been a restart, every record passes through unchanged.
package ledger

import (
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/base/checkpoint"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// keepEnded is how long an alert is remembered after it has ended, in case it
// reopens. Other reports are forgotten as soon as their end is stored.
const keepEnded = 48 * time.Hour

// Ledger is the reports of one dataset. Its methods may be called concurrently.
type Ledger struct {
	results    []*stream.Log
	unreadable int

	// writing guards the next two, and is taken before mu.
	writing sync.Mutex
	file    *checkpoint.File
	// blank is set until the file has a header.
	blank bool

	mu sync.Mutex
	// byID has every entry under its published id, and byOwnID under the id that the
	// processors use.
	byID, byOwnID map[key]*entry
	// unsynced has the entries whose latest change the ledger's file lacks, and
	// unsaved those whose latest change the checkpoint lacks.
	unsynced, unsaved map[key]bool
	// began is the time of the last checkpoint that was written without a ledger, or
	// zero. The processors may hold reports from before it that the ledger has not seen.
	began stream.Time
	// nextReview and nextExpiry are when Advance next has work.
	nextReview, nextExpiry stream.Time
	recovery
}

type key struct {
	topic *stream.Log
	id    string
}

// entry is the latest published version of a report.
type entry struct {
	topic  *stream.Log
	report report
	at     stream.Time
	// ownID is the processors' id for the report.
	ownID string
	// predates says that it was open before the ledger began.
	predates bool
	// lost says that it was closed with no sight of the network.
	lost bool
	// restored says that it is from an earlier run.
	restored bool
	standing standing
}

func (e *entry) key() key { return key{e.topic, e.report.GetId()} }

// held reports whether the processors have the report open.
func (e *entry) held() bool {
	return e.standing == revived || e.standing == agreed && e.report.GetOpen()
}

func (e *entry) alert() *schemas.Alert {
	a, _ := e.report.(*schemas.Alert)
	return a
}

// Record is a version of a report that the ledger publishes by itself.
type Record struct {
	Topic *stream.Log
	At    stream.Time
	Value proto.Message
	// Lost marks the end of an alert whose problem may still be there.
	Lost bool
}

func (e *entry) record() Record { return Record{e.topic, e.at, e.report, e.lost} }

// Pass takes each record that the processors publish, in order. It returns the
// record to publish instead, or nil if it only repeats the past.
func (l *Ledger) Pass(topic *stream.Log, at stream.Time, record proto.Message) proto.Message {
	if topic == topics.Sessions.Log {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.noteSession(record.(*schemas.SessionStatus))
		return record
	}
	if !slices.Contains(l.results, topic) {
		return record
	}
	r, ok := record.(report)
	if !ok {
		return record
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	e := l.find(topic, r)
	switch {
	case e == nil && !r.GetOpen():
		return record
	case e == nil:
		e = &entry{topic: topic, report: r, at: at, predates: r.GetVersion() > 1 && r.GetStart() < int64(l.began)}
		l.byID[e.key()] = e
		l.bind(e, r.GetId())
	case !e.restored:
		e.report, e.at = r, at
	case !l.reconcile(e, at, r):
		l.touch(e)
		return nil
	}
	l.touch(e)
	return e.report
}

// find returns the entry that a report from the processors is a version of, if any.
func (l *Ledger) find(topic *stream.Log, r report) *entry {
	e := l.byOwnID[key{topic, r.GetId()}]
	if e == nil {
		e = l.byID[key{topic, r.GetId()}]
	}
	if a, ok := r.(*schemas.Alert); ok && a.Open && (e == nil || e.standing == revived) {
		if earlier := l.sameProblem(a); earlier != nil {
			l.release(e)
			e = earlier
		}
	}
	if e != nil && e.ownID != r.GetId() {
		l.bind(e, r.GetId())
	}
	return e
}

func (l *Ledger) bind(e *entry, ownID string) {
	l.unbind(e)
	e.ownID, l.byOwnID[key{e.topic, ownID}] = ownID, e
}

func (l *Ledger) unbind(e *entry) {
	if own := (key{e.topic, e.ownID}); l.byOwnID[own] == e {
		delete(l.byOwnID, own)
	}
	e.ownID = ""
}

func (l *Ledger) touch(e *entry) { l.unsynced[e.key()], l.unsaved[e.key()] = true, true }

// Advance says that every record before now has been passed. It returns the
// versions that have become due.
func (l *Ledger) Advance(now stream.Time) []Record {
	l.mu.Lock()
	defer l.mu.Unlock()
	if now >= l.nextExpiry {
		l.nextExpiry = now.Add(time.Hour)
		l.forget(now, now.Add(-keepEnded))
	}
	if now < l.nextReview {
		return nil
	}
	l.nextReview = now.Add(time.Second)
	return l.review(now)
}

// Stored says that the store has every version from before a time.
func (l *Ledger) Stored(before stream.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.forget(before, before)
}

// forget drops the alerts that ended keepEnded before now, and the other reports
// that ended before a time.
func (l *Ledger) forget(now, before stream.Time) {
	for k, e := range l.byID {
		limit := before
		if e.alert() != nil {
			limit = now.Add(-keepEnded)
		}
		if e.at < limit && !e.report.GetOpen() && e.standing == agreed {
			l.unbind(e)
			delete(l.byID, k)
			l.unsynced[k] = true
			l.forgetEarlier(e)
		}
	}
}

func (l *Ledger) forgetEarlier(e *entry) {
	if a := e.alert(); a != nil && e.restored {
		l.earlier[a.Prefix] = slices.DeleteFunc(l.earlier[a.Prefix], func(other *entry) bool { return other == e })
		if len(l.earlier[a.Prefix]) == 0 {
			delete(l.earlier, a.Prefix)
		}
	}
}
