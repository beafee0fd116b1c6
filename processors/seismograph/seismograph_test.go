package seismograph_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/processors/bins"
	"github.com/needle-bgp/needle/processors/seismograph"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

const (
	peers           = 4
	transit, leaker = 64600, 64666
)

func at(minute int) stream.Time {
	return stream.TimeOf(time.Date(2024, 1, 31, 0, minute, 0, 0, time.UTC))
}

// feed is a collector whose peers each send about 100 updates a minute.
type feed struct {
	*streamtest.Harness
	dice    *rand.Rand
	minute  int
	restart bool // after every minute
}

func newFeed(t *testing.T, cfg seismograph.Config) *feed {
	stage := stream.NewStage("seismograph", seismograph.New(cfg, bins.DefaultConfig()))
	return &feed{Harness: streamtest.New(t, 1, stage), dice: rand.New(rand.NewPCG(1, 2))}
}

// shake changes a peer's bin.
type shake func(peer int, bin *schemas.Bin)

func calm(int, *schemas.Bin) {}

func newPaths(n uint64, from ...int) shake {
	return func(peer int, b *schemas.Bin) {
		if from == nil || slices.Contains(from, peer) {
			b.Add(&schemas.Bin{Updates: n / 2, Announcements: n, AaDiff: n})
		}
	}
}

func times(n int) shake {
	return func(_ int, b *schemas.Bin) {
		for _, count := range b.Counters() {
			*count *= uint64(n)
		}
	}
}

// run sends minutes. All changes pass the transit AS, and the added ones the leaker.
func (f *feed) run(minutes int, change shake) {
	for range minutes {
		end, busy := at(f.minute+1), math.Exp(0.3*f.dice.NormFloat64())
		n := func(usual float64) uint64 { return uint64(usual * busy * math.Exp(0.3*f.dice.NormFloat64())) }
		var all, added uint64
		var minute []*schemas.Bin
		for peer := range peers {
			b := &schemas.Bin{
				Minute: int64(at(f.minute)), Session: &schemas.Session{Peer: fmt.Sprint("192.0.2.", peer), PeerAs: 64500 + uint32(peer)},
				Updates: n(40), AaDiff: n(60), AaDup1: n(10), AaDup2: n(10), Aw: n(10), WaDup: n(4), WaDiff: n(6),
			}
			b.Announcements, b.Withdrawals = b.AaDiff+b.AaDup1+b.AaDup2+b.WaDup+b.WaDiff, b.Aw
			usual := b.AaDiff
			change(peer, b)
			all, added, minute = all+b.AaDiff, added+b.AaDiff-usual, append(minute, b)
		}
		streamtest.Push(f.Harness, topics.Tallies, end, &schemas.Tally{Ases: []uint32{0, transit, leaker}, Changes: []uint64{all, all, added * 9 / 10}})
		for _, b := range minute {
			streamtest.Push(f.Harness, topics.Bins, end.After(), b)
		}
		if f.minute++; f.restart {
			f.Restart()
		}
	}
}

// event closes now, and began so many minutes ago.
func (f *feed) event(prefix string, updates uint32, ago int) {
	start := int64(at(f.minute - ago))
	streamtest.Push(f.Harness, topics.Events, at(f.minute).Add(time.Second), &schemas.Event{Prefix: prefix, Updates: updates, Start: start, End: start})
}

func (f *feed) quakes() []*schemas.Quake {
	f.Drain()
	return slices.DeleteFunc(streamtest.Output(f.Harness, topics.Quakes), (*schemas.Quake).GetOpen)
}

func (f *feed) quake(t *testing.T) *schemas.Quake {
	t.Helper()
	quakes := f.quakes()
	if len(quakes) != 1 {
		t.Fatalf("got the quakes %v, want one", quakes)
	}
	return quakes[0]
}

func (f *feed) scores() []*schemas.Impact {
	f.Drain()
	return slices.DeleteFunc(streamtest.Output(f.Harness, topics.Impact), func(m *schemas.Impact) bool { return m.Session != nil })
}

func equal[M proto.Message](a, b []M) bool {
	return slices.EqualFunc(a, b, func(x, y M) bool { return proto.Equal(x, y) })
}

func TestShockIsPublishedAtOnceAndExplained(t *testing.T) {
	f := newFeed(t, seismograph.DefaultConfig())
	f.run(60, calm)
	f.run(1, newPaths(50_000))
	f.Advance(at(61).Add(time.Second))
	if got := streamtest.Output(f.Harness, topics.Quakes); len(got) != 1 || !got[0].Open || got[0].Version != 1 {
		t.Fatalf("a second after the minute: got %v, want an open quake", got)
	}
	f.run(2, newPaths(50_000))
	f.run(40, calm)
	q := f.quake(t)
	if q.Start != int64(at(60)) || q.End != int64(at(63)) || q.Magnitude != 5.78 || q.Nature != schemas.Nature_NATURE_FORWARDING ||
		q.Local || !q.Provisional || len(q.Sessions) != peers || q.Ases[0].Asn != leaker || q.Counters[0].Counter != "aa_diff" ||
		len(q.DominantDirection) < 3 || !strings.Contains(q.Summary, "forwarding change") || strings.Contains(q.Summary, "input ended") {
		t.Errorf("got %v", q)
	}
}

func TestNoisyPeerIsLocal(t *testing.T) {
	f := newFeed(t, seismograph.DefaultConfig())
	f.run(60, calm)
	f.run(2, newPaths(200_000, 2))
	if q := f.quake(t); !q.Local || q.Sessions[0].Session.PeerAs != 64502 || !strings.Contains(q.Summary, "AS64502 at 192.0.2.2") ||
		!strings.Contains(q.Summary, "input ended") {
		t.Errorf("got %v", q)
	}
	rows := slices.DeleteFunc(streamtest.Output(f.Harness, topics.Impact), func(m *schemas.Impact) bool { return m.Session == nil })
	if len(rows) != 2 || rows[0].Session.PeerAs != 64502 || rows[1].Session.PeerAs != 64502 {
		t.Errorf("got the sessions' rows %v, want the noisy peer's two", rows)
	}
}

func duplicates(marked bool) shake {
	return func(peer int, b *schemas.Bin) {
		if peer == 0 {
			b.Add(&schemas.Bin{Updates: 50_000, Announcements: 200_000, AaDup1: 200_000})
			b.TableTransfer = marked
		}
	}
}

func TestSilencesAndTransfersAreNoQuakes(t *testing.T) {
	f := newFeed(t, seismograph.DefaultConfig())
	f.run(60, calm)
	f.minute += 90
	f.run(30, duplicates(true))
	f.run(10, calm)
	f.run(5, duplicates(false))
	if quakes, scores := f.quakes(), f.scores(); len(quakes) > 0 || len(scores) != 105 {
		t.Errorf("got %d scores and the quakes %v; want 105 and none", len(scores), quakes)
	}
}

func TestEndlessDuplicatesArePathological(t *testing.T) {
	f := newFeed(t, seismograph.DefaultConfig())
	f.run(100, calm)
	f.run(30, duplicates(false))
	if q := f.quake(t); q.Nature != schemas.Nature_NATURE_PATHOLOGICAL || q.Start != int64(at(115)) {
		t.Errorf("got %v", q)
	}
}

func TestIncidentInTrainingDoesNotHideTheNext(t *testing.T) {
	for name, spoil := range map[string]func(*feed){
		"a third of the day": func(f *feed) { f.run(500, calm); f.run(480, times(5)); f.run(460, calm) },
		"a whole day":        func(f *feed) { f.run(1440, times(5)); f.run(1440, calm) },
	} {
		cfg := seismograph.DefaultConfig()
		cfg.TrainUntil = seismograph.Instant(at(1440))
		f := newFeed(t, cfg)
		spoil(f)
		f.run(60, calm)
		start := f.minute
		f.run(60, times(5))
		if q := f.quake(t); q.Provisional || q.Start < int64(at(start)) || q.Start > int64(at(start+15)) {
			t.Errorf("%s: got %v, want a quake soon after minute %d", name, q, start)
		}
	}
}

func TestLastingChangeBecomesNormal(t *testing.T) {
	f := newFeed(t, seismograph.DefaultConfig())
	f.run(1440, calm)
	f.run(3*1440, times(5))
	if q := f.quake(t); q.End != int64(at(3*1440)) {
		t.Errorf("the quake ends at %v, want after two days, when the busy days are the most", stream.Time(q.End).UTC())
	}
}

func TestScoresUseNoLaterMinute(t *testing.T) {
	short, long := newFeed(t, seismograph.DefaultConfig()), newFeed(t, seismograph.DefaultConfig())
	for _, f := range []*feed{short, long} {
		f.run(50, calm)
		f.run(5, times(9))
	}
	long.run(20, times(900))
	got := long.scores()
	if !equal(got[:55], short.scores()) {
		t.Error("later minutes changed earlier scores")
	}
	// Nine counters set a record, and ww_dup stays at zero.
	if m := slices.MaxFunc(got, func(a, b *schemas.Impact) int { return int(1e4 * (a.Impact - b.Impact)) }); m.Impact != 9 || got[49].Impact != 0 {
		t.Errorf("the highest impact is %v and a calm one %v; want 9 and 0", m.Impact, got[49].Impact)
	}
}

func TestProfileTakesThePlaceOfTraining(t *testing.T) {
	cfg := seismograph.DefaultConfig()
	f := newFeed(t, cfg)
	f.run(100, calm)
	f.Drain()
	cfg.Profile = &schemas.Profile{Normals: streamtest.Output(f.Harness, topics.Normals)}
	f = newFeed(t, cfg)
	f.run(1, newPaths(200_000, 1))
	if q := f.quake(t); q.Provisional || !q.Local || f.scores()[0].Learning {
		t.Errorf("got %v", q)
	}
}

// story has a prefix that is always busy, and one that is busy in the quake.
func story(t *testing.T, restart bool) *feed {
	cfg := seismograph.DefaultConfig()
	cfg.Norms = 100
	f := newFeed(t, cfg)
	for hour := range 4 {
		f.run(30, calm)
		f.event("192.0.2.0/24", 1000+100*uint32(hour%2), 2)
		for i := range 200 {
			f.event(fmt.Sprintf("10.%d.%d.0/24", hour, i), 1, 2)
		}
		f.run(30, calm)
	}
	f.restart = restart
	f.run(3, newPaths(50_000))
	f.run(1, calm)
	f.event("192.0.2.0/24", 1150, 3)
	f.event("198.51.100.0/24", 300, 3)
	f.event("203.0.113.0/24", 900, 9)
	f.run(9, calm)
	for id, minute := range map[string]int{"before": 230, "during": 241, "after": 244} {
		in := &schemas.Incident{Id: id, Start: int64(at(minute)), End: int64(at(minute + 1))}
		streamtest.Push(f.Harness, topics.Incidents, at(f.minute).Add(time.Second), in)
	}
	f.run(20, calm)
	return f
}

func TestQuakeNamesPrefixesOutsideTheirNormAndIncidents(t *testing.T) {
	f := story(t, false)
	if keys := f.Save(); keys > 150 {
		t.Errorf("%d keys are stored, though norms is 100", keys)
	}
	q := f.quake(t)
	if len(q.Prefixes) != 1 || q.Prefixes[0].Prefix != "198.51.100.0/24" || !slices.Equal(q.Incidents, []string{"during"}) {
		t.Errorf("got %v and %v", q.Prefixes, q.Incidents)
	}
}

func TestRestartsChangeNothing(t *testing.T) {
	plain, restarted := story(t, false), story(t, true)
	if !equal(plain.scores(), restarted.scores()) ||
		!equal(streamtest.Output(plain.Harness, topics.Quakes), streamtest.Output(restarted.Harness, topics.Quakes)) {
		t.Errorf("got %v\nwant %v", restarted.quakes(), plain.quakes())
	}
}

func TestPeriodTellsDominantFromPeak(t *testing.T) {
	var p seismograph.Period
	add := func(counter string, deviation float64) {
		p.Add(&schemas.Impact{Impact: deviation, Direction: []*schemas.Deviation{{Counter: counter, Deviation: deviation}}})
	}
	add("aw", 0.1)
	add("ww_dup", 0.9)
	add("aw", 0.3)
	if got := p.Dominant(); !equal(got, []*schemas.Deviation{{Counter: "aw", Deviation: 0.2}}) || p.Peak().Direction[0].Counter != "ww_dup" {
		t.Errorf("dominant %v, peak %v", got, p.Peak())
	}
}
