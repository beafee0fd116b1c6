package pipeline_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

var fraPeer, fraTransit = fra.meets(peerAS), fra.meets(transitAS)

// loadBoth gives fra the same prefixes from the peer and, worse, from transit.
func (n *isp) loadBoth(size int) {
	n.load(fraPeer, routeSet{fraPeer.route(2), nets(0, size)})
	n.load(fraTransit, routeSet{fraTransit.route(3), nets(0, size)})
}

func dualHomed(t *testing.T, size int) *isp {
	n := newISP(t, fra)
	n.loadBoth(size)
	n.wait(time.Hour)
	return n
}

func expectEvents(t *testing.T, h *streamtest.Harness, want ...string) {
	t.Helper()
	expectRows(t, streamtest.Output(h, topics.Events), func(e *schemas.Event) string {
		text := e.Category.Text()
		for _, c := range e.Changes {
			text += fmt.Sprintf(" %d>%d", c.From.GetAsn(), c.To.GetAsn())
		}
		if e.Estimated {
			text += " estimated"
		}
		return text
	}, want...)
}

func statuses(h *streamtest.Harness, l link) []*schemas.SessionStatus {
	return slices.DeleteFunc(streamtest.Output(h, topics.Sessions), func(s *schemas.SessionStatus) bool {
		return s.Session.Peer != l.Remote.Address.String() || s.Session.View != l.View
	})
}

// expectSession checks a session's rows in session_log, and its prefixes.
func expectSession(t *testing.T, h *streamtest.Harness, l link, log string, prefixes uint64) {
	t.Helper()
	var states []string
	var last *schemas.SessionStatus
	for _, last = range statuses(h, l) {
		if last.Changed {
			states = append(states, last.State.Text())
		}
	}
	if got := strings.Join(states, " "); got != log || last.GetPrefixes() != prefixes {
		t.Errorf("%v in %v went %q and has %d prefixes; want %q and %d", l.Remote.Address, l.View, got, last.GetPrefixes(), log, prefixes)
	}
}

func TestOnlyTheDecidingViewMakesEvents(t *testing.T) {
	views := []schemas.View{schemas.View_VIEW_OUT_PRE, schemas.View_VIEW_OUT_POST, prePolicy, postPolicy, schemas.View_VIEW_LOC_RIB}
	for shown, want := range map[int][]string{
		2: nil,
		3: {"3 × reachability_loss 64501>0 estimated"},
		4: {"4 × reachability_loss 64501>0 estimated"},
		5: {"5 × reachability_loss 64501>0"},
	} {
		n := newISP(t, fra)
		for _, view := range views[:shown] {
			n.load(fraPeer.in(view), routeSet{fraPeer.route(2), nets(0, 100)})
			n.wait(2 * time.Minute)
		}
		for i, view := range views[:shown] {
			n.send(fraPeer, fraPeer.In(view).Withdraw(nets(10*i, 11*i+1)...))
		}
		n.wait(time.Hour)
		h := n.run()
		expectEvents(t, h, want...)
		for i, view := range views[:min(shown, 4)] {
			expectSession(t, h, fraPeer.in(view), "up", uint64(99-i))
		}
	}
}

func TestEstimatedDecision(t *testing.T) {
	n := dualHomed(t, 100)
	n.announce(fraTransit, routeSet{fraTransit.route(4), nets(0, 10)}) // still the loser
	n.announce(fraPeer, routeSet{fraPeer.route(4), nets(10, 13)})
	n.announce(fraPeer, routeSet{fraPeer.route(3), nets(20, 25)}) // wins the tie by its address
	n.wait(time.Hour)
	expectEvents(t, n.run(), "3 × single_external 64501>64502 estimated", "5 × distant estimated")
}

func TestPostPolicyRoutesTakeOverQuietly(t *testing.T) {
	n := dualHomed(t, 100)
	preferred := fraTransit.route(3)
	preferred.LocalPref = new(uint32(200))
	n.load(fraTransit.in(postPolicy), routeSet{preferred, nets(0, 100)})
	n.wait(time.Hour)
	n.send(fraTransit, fraTransit.Down(4))
	n.wait(time.Hour)
	h := n.run()
	expectEvents(t, h, "100 × single_external 64502>64501 estimated")
	expectRows(t, latest(h, topics.Incidents), func(in *schemas.Incident) string { return in.Kind.Text() }, "1 × session_reset")
}

func TestPeerDownAndBackIsOneIncident(t *testing.T) {
	n := newISP(t, fra)
	n.load(fraTransit, routeSet{fraTransit.route(3), nets(0, 1000)})
	n.send(fraPeer, fraPeer.Up())
	n.announce(fraPeer, routeSet{fraPeer.route(2), nets(0, 200)})
	n.wait(time.Second)
	n.send(fraPeer, fraPeer.EndOfRIB(bgp.IPv4))
	n.wait(time.Hour)
	down := n.now
	n.send(fraPeer, fraPeer.Shutdown("new line card"))
	n.wait(20 * time.Minute)
	back := n.now
	n.load(fraPeer, routeSet{fraPeer.route(2), nets(0, 200)})
	n.send(fraPeer, fraPeer.Statistics(200))
	n.wait(time.Hour)
	h := n.run()
	expectEvents(t, h, "200 × single_external 64501>64502 estimated", "200 × single_external 64502>64501 estimated")
	got := latest(h, topics.Incidents)
	if len(got) != 1 || got[0].Kind != schemas.Kind_KIND_SESSION_RESET || got[0].Neighbour.GetAsn() != peerAS ||
		got[0].Start != int64(down) || got[0].Recovered != int64(back) || got[0].Prefixes != 200 || !got[0].Estimated {
		t.Errorf("got %v", got)
	}
	expectSession(t, h, fraPeer, "loading up down loading up", 200)
	rows := statuses(h, fraPeer)
	if !slices.ContainsFunc(rows, func(s *schemas.SessionStatus) bool {
		return s.Since == int64(down) && s.Prefixes == 0 && strings.Contains(s.Reason, "new line card")
	}) || len(rows[len(rows)-1].Statistics) != 1 {
		t.Errorf("want a row with the reason and no prefixes, and statistics in the last; got %v", rows)
	}
}

func TestALargePeerIsWithdrawnInSlices(t *testing.T) {
	n := dualHomed(t, 3000)
	n.send(fraPeer, fraPeer.Down(4))
	n.records[len(n.records)-1].value.(*schemas.Update).Detail.Routes = 90_000
	down := n.now
	n.wait(time.Hour)
	h, starts := n.run(), map[time.Duration]int{}
	expectEvents(t, h, "3000 × single_external 64501>64502 estimated")
	for _, e := range streamtest.Output(h, topics.Events) {
		starts[stream.Time(e.Start).Sub(down)]++
	}
	for i := range 5 {
		if got := starts[time.Duration(i)*400*time.Millisecond]; got < 500 || got > 700 {
			t.Fatalf("want five even slices; got %v", starts)
		}
	}
}

func TestALostFeedShowsOnlyWhatChanged(t *testing.T) {
	for name, lose := range map[string]func(*isp){
		"monitoring off": func(n *isp) { n.send(fraPeer, fraPeer.Down(5)); n.wait(time.Hour) },
		"connection":     func(n *isp) { n.disconnect(fra); n.wait(time.Hour); n.connect(fra) },
		"restart":        func(n *isp) { n.restartReceiver("here"); n.wait(time.Hour); n.connect(fra) },
	} {
		t.Run(name, func(t *testing.T) {
			n := dualHomed(t, 100)
			lose(n)
			n.loadBoth(100)
			n.wait(time.Hour)
			h := n.run()
			expectEvents(t, h)
			expectSession(t, h, fraPeer, "up feed_lost loading up", 100)

			lose(n)
			n.load(fraPeer, routeSet{fraPeer.route(2), nets(0, 90)}, routeSet{fraPeer.route(5), nets(90, 93)}, routeSet{fraPeer.route(2), nets(100, 102)})
			n.load(fraTransit, routeSet{fraTransit.route(3), nets(0, 100)})
			n.wait(time.Hour)
			expectEvents(t, n.run(), "10 × single_external 64501>64502 estimated", "2 × reachability_gain 0>64501 estimated")
		})
	}
}

func TestLocRIBGoingDownIsALostFeed(t *testing.T) {
	n, best := newISP(t, fra), fra.locRIB()
	for range 2 {
		n.load(best, routeSet{fraPeer.route(2), nets(0, 100)})
		n.wait(time.Hour)
		n.send(best, best.Down(6))
		n.wait(time.Hour)
	}
	expectEvents(t, n.run())
}

func TestAPeerThatIsAbsentAfterReconnecting(t *testing.T) {
	for restarted, gone := range map[string]bool{"here": false, "elsewhere": true} {
		n := dualHomed(t, 100)
		n.disconnect(fra)
		n.wait(time.Minute)
		n.connect(fra)
		n.load(fraTransit, routeSet{fraTransit.route(3), nets(0, 100)})
		n.wait(n.cfg.Events.Resend - time.Second)
		n.restartReceiver(restarted)
		n.wait(time.Hour)
		if h := n.run(); gone {
			expectEvents(t, h, "100 × single_external 64501>64502 estimated")
			expectSession(t, h, fraPeer, "up feed_lost down", 0)
		} else {
			expectEvents(t, h)
			expectSession(t, h, fraPeer, "up feed_lost", 100)
		}
	}
}

func TestARestartCancelsTheSweepOfAHalfSentTable(t *testing.T) {
	n := dualHomed(t, 100)
	n.disconnect(fra)
	n.connect(fra)
	n.send(fraPeer, fraPeer.Up())
	n.announce(fraPeer, routeSet{fraPeer.route(2), nets(0, 50)})
	n.wait(time.Minute)
	n.restartReceiver("here")
	n.wait(time.Hour)
	expectEvents(t, n.run())
}

func TestAPeerThatIsBackBeforeItsRoutesAreGone(t *testing.T) {
	n := dualHomed(t, 500)
	n.send(fraPeer, fraPeer.Down(4))
	n.records[len(n.records)-1].value.(*schemas.Update).Detail.Routes = 1_000_000
	n.wait(time.Second)
	n.send(fraPeer, fraPeer.Up())
	n.announce(fraPeer, routeSet{fraPeer.route(2), nets(0, 490)})
	n.wait(time.Minute)
	n.send(fraPeer, fraPeer.EndOfRIB(bgp.IPv4))
	n.wait(time.Hour)
	expectSession(t, n.run(), fraPeer, "up down loading up", 490)
}
