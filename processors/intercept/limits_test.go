package intercept_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

func (w *world) expectDropped(t *testing.T, name string, want int) {
	t.Helper()
	if got := w.Dropped(name); got != want {
		t.Errorf("%s dropped %d, want %d", name, got, want)
	}
}

// onlyAlert ends the input, and returns the one alert that it raised.
func (w *world) onlyAlert(t *testing.T, suspect uint32) *schemas.Alert {
	t.Helper()
	detours, raised := w.results()
	if len(raised) == 0 || raised[0].Suspects[0] != suspect || raised[0].Id != raised[len(raised)-1].Id {
		t.Fatalf("got %v of %v, want one alert against AS%d", raised, detours, suspect)
	}
	return raised[0]
}

// chain gives n more ASes an address, and returns them.
func (w *world) chain(n int) (ases path) {
	for i := range uint32(n) {
		ases = append(ases, 100+i)
		w.send(14, route(fmt.Sprintf("10.%d.0.0/16", 100+i), 14, path{100 + i}))
	}
	return ases
}

func TestNewVantagePointsCannotCrowdOutTheKnown(t *testing.T) {
	const most, known = 2000, 3
	for _, strangers := range []int{most - known, most - known + 1, most} {
		w := newWorld(t, options{watched: true})
		w.rounds(usual, usual)
		w.announce(victim, path{4, 6})
		for i := range strangers {
			streamtest.Push(w.Harness, topics.Traceroutes, w.now, &schemas.Traceroute{
				Vantage: fmt.Sprint("0-", i), Destination: "10.1.0.1", Hops: []*schemas.Hop{{Ttl: 1}},
			})
		}
		for as := uint32(11); as <= 13; as++ {
			w.trace(as, detoured)
		}
		if a := w.onlyAlert(t, 6); a.Monitors != known || a.AllMonitors != most {
			t.Errorf("with %d new vantage points: got %v", strangers, a)
		}
		w.expectDropped(t, "intercept_vantage_points", strangers+known-most)
	}
}

func TestOneASPastTheFamiliarHidesNoAttack(t *testing.T) {
	const most, usualASes, vantagePoints = 24, 4, 3
	for past := range 2 {
		w := newWorld(t, options{watched: true})
		w.rounds(usual, slices.Concat(path{4}, w.chain(most-usualASes+past), path{2, 1}), usual, usual)
		w.expectDropped(t, "intercept_familiar", past*vantagePoints)
		w.announce(victim, path{4, 6})
		w.rounds(detoured)
		w.onlyAlert(t, 6)
	}
}

func TestOneSuspectPastTheCapKeepsTheCulprit(t *testing.T) {
	const most = 5
	for past := range 2 {
		w := newWorld(t, options{watched: true})
		between := w.chain(most + past)
		w.rounds(usual, usual)
		w.announce(victim, slices.Concat(path{4}, between))
		w.rounds(slices.Concat(path{4}, between, path{2, 1}))
		if a := w.onlyAlert(t, between[len(between)-1]); len(a.Suspects) != most {
			t.Errorf("got the suspects %v", a.Suspects)
		}
		w.expectDropped(t, "intercept_suspects", past)
	}
}

// AS7 has always cut the prepending, for many vantage points whose routes sort first.
func TestOldStrippedRoutesCannotHideANewOne(t *testing.T) {
	const most, vantagePoints = 64, 3
	for past := range 2 {
		w := newWorld(t, options{related: true})
		for i := range uint32(most - vantagePoints + past) {
			u := route(victim, 10, path{1000 + i, 7, 2, 1})
			u.Session = &schemas.Session{Source: "test", Peer: fmt.Sprint("198.51.100.", i), PeerAs: 10}
			streamtest.Push(w.Harness, topics.Updates, w.now, u)
		}
		w.wait(time.Hour)
		w.rounds(usual, usual)
		w.announce(victim, path{4, 3, 2, 1})
		w.rounds(path{4, 3, 2, 1})
		w.onlyAlert(t, 3)
		w.expectDropped(t, "intercept_stripped", past*vantagePoints)
	}
}

func TestSamplePathsBearOutTheVerdict(t *testing.T) {
	const shown, arriving = 5, 2
	w := newWorld(t, options{watched: true})
	round := func(first, others path) {
		w.wait(20 * time.Minute)
		for i := range uint32(shown + 1) {
			if i < arriving {
				w.trace(11+i, first)
			} else {
				w.trace(11+i, others)
			}
		}
	}
	round(usual, usual)
	round(usual, usual)
	w.announce(victim, path{4, 6})
	round(detoured, path{4, 6, 0, 0})
	a := w.onlyAlert(t, 6)
	want := []string{"13 4 6", "14 4 6", "15 4 6", "16 4 6", "11 4 6 2 1"}
	if a.Kind != schemas.AlertKind_ALERT_KIND_OUTAGE || a.Monitors != shown+1 || !slices.Equal(a.SamplePaths, want) {
		t.Errorf("got %v, want the paths %q", a, want)
	}
}
