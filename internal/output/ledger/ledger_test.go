package ledger_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/output/ledger"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

const patience = time.Minute

type row interface {
	proto.Message
	GetId() string
	GetVersion() uint32
	GetOpen() bool
}

// saved is a checkpoint.
type saved struct {
	keys map[string][]byte
	at   stream.Time
}

// machine is a ledger and a store that keeps each id's highest version.
type machine struct {
	*ledger.Ledger
	t    *testing.T
	path string
	now  stream.Time
	keys map[string][]byte
	rows map[string]row
	lost []string
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newMachine(t *testing.T) *machine {
	m := &machine{t: t, path: filepath.Join(t.TempDir(), "ledger"), now: stream.TimeOf(time.Unix(1e9, 0)), rows: map[string]row{}}
	m.restart(saved{})
	t.Cleanup(func() { must(t, m.Close()) })
	return m
}

func (m *machine) restart(from saved, announced ...*schemas.Alert) {
	if m.Ledger != nil {
		must(m.t, m.Sync())
		must(m.t, m.Close())
	}
	var err error
	m.Ledger, err = ledger.Open(m.path, patience)
	must(m.t, err)
	missed, err := m.Resume(from.keys, from.at, announced)
	must(m.t, err)
	for _, r := range missed {
		m.rows[r.Value.(row).GetId()] = r.Value.(row)
	}
	m.keys = map[string][]byte{}
	maps.Copy(m.keys, from.keys)
	m.wait(time.Second)
}

func (m *machine) save() saved {
	m.Save(func(key string, value []byte) {
		if m.keys[key] = value; value == nil {
			delete(m.keys, key)
		}
	})
	m.now++
	m.Stored(m.now)
	return saved{maps.Clone(m.keys), m.now}
}

func (m *machine) store(record proto.Message) {
	m.t.Helper()
	if r, ok := record.(row); ok {
		if last := m.rows[r.GetId()]; last != nil && last.GetVersion() >= r.GetVersion() {
			m.t.Fatalf("%v does not replace %v", r, last)
		}
		m.rows[r.GetId()] = r
	}
}

func (m *machine) publish(topic *stream.Log, record proto.Message) {
	m.t.Helper()
	m.now++
	m.store(m.Pass(topic, m.now, record))
}

func (m *machine) alert(a *schemas.Alert, id string, version uint32, open bool) {
	m.t.Helper()
	a = proto.CloneOf(a)
	a.Id, a.Version, a.Open, a.Start = id, version, open, int64(m.now)
	m.publish(topics.Alerts.Log, a)
}

func (m *machine) wait(d time.Duration) {
	m.now = m.now.Add(d)
	for _, r := range m.Advance(m.now) {
		if m.store(r.Value); r.Lost {
			m.lost = append(m.lost, r.Value.(row).GetId())
		}
	}
}

func (m *machine) session(peer string, state schemas.SessionState) {
	m.publish(topics.Sessions.Log, &schemas.SessionStatus{Session: &schemas.Session{Peer: peer}, State: state})
	m.wait(time.Second)
}

func (m *machine) reconnect() { m.session("a", schemas.SessionState_SESSION_STATE_UP) }

// expect takes the ids of all rows, with a plus after those that are open.
func (m *machine) expect(want string) {
	m.t.Helper()
	var got []string
	for _, id := range slices.Sorted(maps.Keys(m.rows)) {
		got = append(got, id+map[bool]string{true: "+"}[m.rows[id].GetOpen()])
	}
	if strings.Join(got, " ") != want {
		m.t.Fatalf("the rows are %q, want %q", got, want)
	}
}

func about(kind schemas.AlertKind, prefix, subject string, suspects ...uint32) *schemas.Alert {
	return &schemas.Alert{Kind: kind, Prefix: prefix, Subject: subject, Suspects: suspects, Severity: schemas.Severity_SEVERITY_CRITICAL}
}

const prefix = "192.0.2.0/24"

var hijack = about(schemas.AlertKind_ALERT_KIND_HIJACK, prefix, "", 666, 10)

func TestWhichAlertsAreOneProblem(t *testing.T) {
	kind := func(name string) schemas.AlertKind {
		return schemas.AlertKind(schemas.AlertKind_value["ALERT_KIND_"+name])
	}
	for i, c := range []struct {
		before, after *schemas.Alert
		same          bool
	}{
		{hijack, about(kind("HIJACK"), prefix, "y", 666), true},
		{hijack, about(kind("HIJACK"), prefix, "y", 10, 666), false},
		{hijack, about(kind("HIJACK"), "192.0.2.0/25", "y", 666, 10), false},
		{hijack, about(kind("VISIBILITY"), prefix, "y"), false},
		{hijack, about(kind("RPKI_INVALID"), prefix, "y", 666), true},
		{hijack, about(kind("MORE_SPECIFIC"), prefix, "y", 5), false},
		{about(kind("INTERCEPTION"), prefix, "x", 7), about(kind("FORGED_PATH"), prefix, "y", 7, 8), true},
		{about(kind("FORGED_PATH"), prefix, "x", 7), about(kind("MORE_SPECIFIC"), prefix, "y", 5), true},
		{about(kind("LEAK"), prefix, "x", 7, 8), about(kind("PATH_ANOMALY"), prefix, "y", 8, 7), true},
		{about(kind("LEAK"), prefix, "x", 7, 8), about(kind("LEAK"), prefix, "y", 9, 8), false},
		{about(kind("POLICY"), prefix, "x"), about(kind("POLICY"), prefix, "y"), true},
		{about(kind("VISIBILITY"), prefix, "x"), about(kind("VISIBILITY"), prefix, "y"), true},
		{about(kind("MISORIGINATION"), "", "x", 7), about(kind("MISORIGINATION"), "", "y", 7), true},
		{about(kind("MISORIGINATION"), "", "x", 7), about(kind("MISORIGINATION"), "", "y", 8), false},
		{about(kind("INCIDENT"), "", "x", 7), about(kind("INCIDENT"), "", "y", 7), true},
		{about(kind("INCIDENT"), "", "x", 7), about(kind("INCONSISTENCY"), "", "y", 7), false},
		{about(kind("INCONSISTENCY"), "", "x", 7), about(kind("INCONSISTENCY"), "", "y", 7), true},
		{about(kind("INCONSISTENCY"), "", "x", 7), about(kind("INCONSISTENCY"), "", "y", 8), false},
		{about(kind("QUAKE"), "", "x", 7), about(kind("QUAKE"), "", "y", 8), true},
		{about(kind("SILENT_FEED"), "", "edge"), about(kind("SILENT_FEED"), "", "edge"), true},
		{about(kind("SILENT_FEED"), "", "edge"), about(kind("SILENT_FEED"), "", "core"), false},
	} {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			m := newMachine(t)
			before := m.save()
			m.alert(c.before, "a", 1, true)
			m.restart(before)
			m.reconnect()
			m.alert(c.after, "b", 1, true)
			m.wait(time.Hour)
			m.expect(map[bool]string{true: "a+", false: "a b+"}[c.same])
		})
	}
}

func TestAnAlertKeepsItsStartAndSeverity(t *testing.T) {
	m := newMachine(t)
	m.alert(hijack, "a", 1, true)
	first := m.rows["a"].(*schemas.Alert)
	m.restart(saved{})
	milder := about(schemas.AlertKind_ALERT_KIND_RPKI_INVALID, prefix, "", 666)
	milder.Severity = schemas.Severity_SEVERITY_WARNING
	m.alert(milder, "b", 1, true)
	m.alert(milder, "b", 2, false)
	if a := m.rows["a"].(*schemas.Alert); a.Open || a.Start != first.Start || a.Severity != first.Severity || a.Kind != first.Kind {
		t.Errorf("%v became %v", first, a)
	}
	m.restart(m.save())
	m.alert(hijack, "b", 3, true)
	m.expect("a+")
}

func TestEveryKindOfOrphanIsClosedOnceTheSessionsAreBack(t *testing.T) {
	m := newMachine(t)
	m.alert(hijack, "a", 1, true)
	m.publish(topics.Anomalies.Log, &schemas.Anomaly{Id: "b", Version: 1, Open: true})
	m.publish(topics.Incidents.Log, &schemas.Incident{Id: "c", Version: 1, Open: true})
	m.publish(topics.Flaps.Log, &schemas.Flap{Id: "d", Version: 1, Open: true})
	m.publish(topics.Inconsistencies.Log, &schemas.Inconsistency{Id: "e", Version: 1, Open: true})
	m.publish(topics.PeerSummaries.Log, &schemas.PeerSummary{Id: "f", Version: 1, Open: true})
	m.publish(topics.Quakes.Log, &schemas.Quake{Id: "g", Version: 1, Open: true})
	m.publish(topics.Detours.Log, &schemas.Detour{Id: "h", Version: 1, Open: true})
	m.restart(saved{})
	m.session("b", schemas.SessionState_SESSION_STATE_FEED_LOST)
	m.reconnect()
	m.wait(2 * patience)
	m.session("b", schemas.SessionState_SESSION_STATE_UP)
	m.expect("a+ b+ c+ d+ e+ f+ g+ h+")
	m.wait(patience)
	m.expect("a b c+ d+ e+ f+ g+ h+")
	m.wait(15 * time.Minute)
	m.expect("a b c d e f g h")
	if m.lost != nil {
		t.Errorf("%v were lost", m.lost)
	}
}

func TestALostAlertKeepsItsIDForTwoDays(t *testing.T) {
	for later, want := range map[time.Duration]string{47 * time.Hour: "a+", 49 * time.Hour: "a b+"} {
		m := newMachine(t)
		m.alert(hijack, "a", 1, true)
		m.restart(saved{})
		m.wait(10 * time.Minute)
		m.wait(patience)
		if m.expect("a"); len(m.lost) != 1 {
			t.Errorf("%v were lost", m.lost)
		}
		m.restart(m.save())
		m.wait(later)
		m.alert(hijack, "b", 1, true)
		m.expect(want)
	}
}

func TestAnOrphanLastsAsLongAsTheAlertThatCoversIt(t *testing.T) {
	m, mass := newMachine(t), about(schemas.AlertKind_ALERT_KIND_MISORIGINATION, "", "", 666)
	m.alert(hijack, "a", 1, true)
	m.restart(saved{})
	m.reconnect()
	m.alert(mass, "b", 1, true)
	m.wait(time.Hour)
	m.expect("a+ b+")
	m.alert(mass, "b", 2, false)
	m.wait(time.Second)
	m.expect("a b")
}

func TestALostFileIsMadeUpFromTheCheckpointAndTheOutbox(t *testing.T) {
	m, other := newMachine(t), about(schemas.AlertKind_ALERT_KIND_HIJACK, prefix, "", 777)
	m.alert(hijack, "a", 1, true)
	m.restart(saved{})
	m.alert(hijack, "b", 1, true)
	before := m.save()
	m.alert(other, "c", 1, true)
	must(t, m.Sync())
	must(t, os.Truncate(m.path, 5))
	m.restart(before, m.rows["c"].(*schemas.Alert))
	m.alert(other, "d", 1, true)
	m.alert(hijack, "b", 2, false)
	m.expect("a c+")
}

func TestReportsFromBeforeTheLedgerAreNoOrphans(t *testing.T) {
	m := newMachine(t)
	m.restart(saved{map[string][]byte{}, m.now})
	before := m.save()
	m.publish(topics.Alerts.Log, &schemas.Alert{Id: "a", Version: 4, Open: true, Start: 1})
	m.restart(before)
	m.reconnect()
	m.wait(time.Hour)
	m.expect("a+")
}

// Problems come and go, also while the machine is down, and each crash goes back to
// any earlier checkpoint or to none.
func TestEachProblemHasOneOpenRowThroughRandomCrashes(t *testing.T) {
	type held struct {
		id      string
		version uint32
	}
	for seed := range uint64(10) {
		m, random, serial := newMachine(t), rand.New(rand.NewPCG(seed, 0)), 0
		var truth [4]bool
		var state [4]held
		checkpoints, states := []saved{{}}, [][4]held{{}}
		detect := func() {
			for p, h := range state {
				if truth[p] && h.id == "" {
					serial++
					h = held{id: fmt.Sprint(serial)}
				} else if h.id == "" || truth[p] && random.IntN(2) == 0 {
					continue
				}
				m.alert(about(schemas.AlertKind_ALERT_KIND_HIJACK, prefix, "", uint32(p)), h.id, h.version+1, truth[p])
				if state[p] = (held{h.id, h.version + 1}); !truth[p] {
					state[p] = held{}
				}
			}
		}
		openRows := func() (ids [4][]string) {
			for id, r := range m.rows {
				if p := r.(*schemas.Alert).Suspects[0]; r.GetOpen() {
					ids[p] = append(ids[p], id)
				}
			}
			return ids
		}
		for step := range 60 {
			before, changed := openRows(), random.IntN(len(truth))
			truth[changed] = !truth[changed]
			if random.IntN(2) == 0 {
				i := random.IntN(len(checkpoints))
				checkpoints, states, state = checkpoints[:i+1], states[:i+1], states[i]
				m.restart(checkpoints[i])
				m.reconnect()
			}
			detect()
			m.wait(2 * patience)
			m.wait(time.Second)
			for p, ids := range openRows() {
				if len(ids) > 1 || (len(ids) == 1) != truth[p] || p != changed && !slices.Equal(ids, before[p]) {
					t.Fatalf("seed %d, step %d: problem %d is %v, and its open rows went from %v to %v", seed, step, p, truth[p], before[p], ids)
				}
			}
			if random.IntN(2) == 0 {
				checkpoints, states = append(checkpoints, m.save()), append(states, state)
			}
		}
	}
}
