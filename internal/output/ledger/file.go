package ledger

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/base/checkpoint"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// The ledger's own file has every entry. The processors' checkpoint has those that
// they hold open, so that it can be compared with the file however old it is. Both
// have a header under KeyPrefix, and each entry under KeyPrefix+"TOPIC/ID", as JSON.
const (
	// KeyPrefix begins the ledger's keys in a checkpoint.
	KeyPrefix = "ledger/"
	version   = 1
	// reserved is the room that is held on the disk, for when it is full.
	reserved = 1 << 20
)

type header struct {
	Version int         `json:"version"`
	Began   stream.Time `json:"began,omitzero"`
}

type savedEntry struct {
	// Report is in Protobuf's binary form.
	Report   []byte      `json:"report"`
	At       stream.Time `json:"at"`
	OwnID    string      `json:"own_id"`
	Predates bool        `json:"predates,omitzero"`
	Lost     bool        `json:"lost,omitzero"`
}

// Open reads a ledger's file. [Ledger.Resume] must be called next. patience is how
// long a problem with routes must stay away, once the sessions are back after a
// restart, to count as over.
func Open(path string, patience time.Duration) (*Ledger, error) {
	file, saved, err := checkpoint.Open(path)
	if err != nil {
		return nil, err
	}
	file.Reserve(reserved)
	l := &Ledger{
		results: topics.Results(), file: file, blank: saved == nil,
		byID: map[key]*entry{}, byOwnID: map[key]*entry{}, unsynced: map[key]bool{}, unsaved: map[key]bool{},
		recovery: recovery{patience: patience, doubts: map[*entry]bool{}, earlier: map[string][]*entry{}, away: map[string]bool{}},
	}
	_, entries, err := l.decode(saved)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w; move the file away to start afresh", path, err), file.Close())
	}
	for _, e := range entries {
		l.byID[e.key()] = e
	}
	return l, nil
}

// Damage returns what was wrong with the file when it was opened, or nil.
func (l *Ledger) Damage() *checkpoint.Damage { return l.file.Damage() }

// Sync returns once the file has every version that has been published. After an
// error, the next call tries again.
func (l *Ledger) Sync() error {
	l.writing.Lock()
	defer l.writing.Unlock()
	l.mu.Lock()
	changes := l.take(l.unsynced, func(*entry) bool { return true })
	l.mu.Unlock()
	if len(changes) == 0 && !l.blank {
		return l.file.Write(nil)
	}
	l.blank = false
	segment := checkpoint.NewSegment()
	encode(header{Version: version}, changes, segment.Put)
	return l.file.Write(segment)
}

// Save adds the ledger's changes to a checkpoint of the processors. Exactly the
// records that the checkpoint covers must have been passed.
func (l *Ledger) Save(put func(key string, value []byte)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	encode(header{version, l.began}, l.take(l.unsaved, (*entry).held), put)
}

// Close lets go of the file. It does not call [Ledger.Sync].
func (l *Ledger) Close() error { return l.file.Close() }

// take empties a set of keys, and returns copies of their entries. An entry is nil
// if it is gone or not wanted.
func (l *Ledger) take(keys map[key]bool, wanted func(*entry) bool) map[key]*entry {
	changes := make(map[key]*entry, len(keys))
	for k := range keys {
		changes[k] = nil
		if e := l.byID[k]; e != nil && wanted(e) {
			changes[k] = new(*e)
		}
	}
	clear(keys)
	return changes
}

func encode(head header, changes map[key]*entry, put func(key string, value []byte)) {
	value, _ := json.Marshal(head) // Numbers and bytes can always be encoded.
	put(KeyPrefix, value)
	for k, e := range changes {
		value = nil
		if e != nil {
			data, _ := proto.Marshal(e.report) // Text that is not UTF-8 gives an error, but is encoded.
			value, _ = json.Marshal(savedEntry{data, e.at, e.ownID, e.predates, e.lost})
		}
		put(KeyPrefix+k.topic.Name+"/"+k.id, value)
	}
}

// decode returns the ledger's part of a file, with no header if there is none.
func (l *Ledger) decode(saved map[string][]byte) (*header, []*entry, error) {
	if saved[KeyPrefix] == nil {
		return nil, nil, nil
	}
	var head header
	if err := json.Unmarshal(saved[KeyPrefix], &head); err != nil || head.Version != version {
		return nil, nil, fmt.Errorf("its ledger is not in format %d: a newer needle may have written it", version)
	}
	var entries []*entry
	for name, value := range saved {
		if rest, ours := strings.CutPrefix(name, KeyPrefix); ours && rest != "" {
			topic, _, _ := strings.Cut(rest, "/")
			if e := l.decodeEntry(topic, value); e != nil {
				entries = append(entries, e)
			} else {
				l.unreadable++
			}
		}
	}
	return &head, entries, nil
}

func (l *Ledger) decodeEntry(topic string, value []byte) *entry {
	var saved savedEntry
	i := slices.IndexFunc(l.results, func(t *stream.Log) bool { return t.Name == topic })
	if i < 0 || json.Unmarshal(value, &saved) != nil {
		return nil
	}
	record, err := l.results[i].Decode(saved.Report)
	r, ok := record.(report)
	if err != nil || !ok {
		return nil
	}
	return &entry{topic: l.results[i], report: r, at: saved.At, ownID: saved.OwnID, predates: saved.Predates, lost: saved.Lost}
}

// Unreadable returns how many saved entries were skipped. One entry must not stop
// needle from starting.
func (l *Ledger) Unreadable() int { return l.unreadable }

func alertEntry(a *schemas.Alert) *entry {
	return &entry{topic: topics.Alerts.Log, report: a, at: stream.Time(a.Raised), ownID: a.Id}
}
