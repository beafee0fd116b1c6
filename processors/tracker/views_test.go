package tracker_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

const prePolicy, postPolicy = schemas.View_VIEW_IN_PRE, schemas.View_VIEW_IN_POST

var fraPeer, fraTransit = scenario.FraPeer, scenario.FraTransit

func expectEvents(t *testing.T, h *streamtest.Harness, want ...string) {
	t.Helper()
	scenario.Expect(t, streamtest.Output(h, topics.Events), func(e *schemas.Event) string {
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

func statuses(h *streamtest.Harness, l scenario.Link) []*schemas.SessionStatus {
	return slices.DeleteFunc(streamtest.Output(h, topics.Sessions), func(s *schemas.SessionStatus) bool {
		return s.Session.Peer != l.Remote.Address.String() || s.Session.View != l.View
	})
}

// expectSession checks a session's rows in session_log, and its prefixes.
func expectSession(t *testing.T, h *streamtest.Harness, l scenario.Link, log string, prefixes uint64) {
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
		n := scenario.NewISP(t, scenario.Fra)
		for _, view := range views[:shown] {
			n.Load(fraPeer.In(view), fraPeer.Route(2).For(0, 100))
			n.Wait(2 * time.Minute)
		}
		for i, view := range views[:shown] {
			n.Withdraw(fraPeer.In(view), scenario.Prefixes(10*i, 11*i+1)...)
		}
		n.Wait(time.Hour)
		h := n.Run()
		expectEvents(t, h, want...)
		for i, view := range views[:min(shown, 4)] {
			expectSession(t, h, fraPeer.In(view), "up", uint64(99-i))
		}
	}
}

func TestEstimatedDecision(t *testing.T) {
	n := scenario.NewDualHomed(t, 100)
	n.Announce(fraTransit, fraTransit.Route(4).For(0, 10)) // still the loser
	n.Announce(fraPeer, fraPeer.Route(4).For(10, 13))
	n.Announce(fraPeer, fraPeer.Route(3).For(20, 25)) // wins the tie by its address
	n.Wait(time.Hour)
	expectEvents(t, n.Run(), "3 × single_external 64501>64502 estimated", "5 × distant estimated")
}

func TestPostPolicyRoutesTakeOverQuietly(t *testing.T) {
	n := scenario.NewDualHomed(t, 100)
	preferred := fraTransit.Route(3)
	preferred.LocalPref = new(uint32(200))
	n.Load(fraTransit.In(postPolicy), preferred.For(0, 100))
	n.Wait(time.Hour)
	n.Send(fraTransit, fraTransit.Down(4))
	n.Wait(time.Hour)
	h := n.Run()
	expectEvents(t, h, "100 × single_external 64502>64501 estimated")
	scenario.Expect(t, scenario.Latest(h, topics.Incidents), func(in *schemas.Incident) string { return in.Kind.Text() }, "1 × session_reset")
}

func TestPeerDownAndBackIsOneIncident(t *testing.T) {
	n := scenario.NewISP(t, scenario.Fra)
	n.Load(fraTransit, fraTransit.Route(3).For(0, 1000))
	n.Send(fraPeer, fraPeer.Up())
	n.Announce(fraPeer, fraPeer.Route(2).For(0, 200))
	n.Wait(time.Second)
	n.Send(fraPeer, fraPeer.EndOfRIB(bgp.IPv4))
	n.Wait(time.Hour)
	down := n.Now
	n.Send(fraPeer, fraPeer.Shutdown("new line card"))
	n.Wait(20 * time.Minute)
	back := n.Now
	n.Load(fraPeer, fraPeer.Route(2).For(0, 200))
	n.Send(fraPeer, fraPeer.Statistics(200))
	n.Wait(time.Hour)
	h := n.Run()
	expectEvents(t, h, "200 × single_external 64501>64502 estimated", "200 × single_external 64502>64501 estimated")
	got := scenario.Latest(h, topics.Incidents)
	if len(got) != 1 || got[0].Kind != schemas.Kind_KIND_SESSION_RESET || got[0].Neighbour.GetAsn() != scenario.PeerAS ||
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
	n := scenario.NewDualHomed(t, 3000)
	n.Send(fraPeer, fraPeer.Down(4))
	n.Records[len(n.Records)-1].Value.(*schemas.Update).Detail.Routes = 90_000
	down := n.Now
	n.Wait(time.Hour)
	h, starts := n.Run(), map[time.Duration]int{}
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
	for name, lose := range map[string]func(*scenario.ISP){
		"monitoring off": func(n *scenario.ISP) { n.Send(fraPeer, fraPeer.Down(5)); n.Wait(time.Hour) },
		"connection":     func(n *scenario.ISP) { n.Disconnect(scenario.Fra); n.Wait(time.Hour); n.Connect(scenario.Fra) },
		"restart": func(n *scenario.ISP) {
			n.RestartReceiver(scenario.Receiver)
			n.Wait(time.Hour)
			n.Connect(scenario.Fra)
		},
	} {
		t.Run(name, func(t *testing.T) {
			n := scenario.NewDualHomed(t, 100)
			lose(n)
			n.LoadDualHomed(100)
			n.Wait(time.Hour)
			h := n.Run()
			expectEvents(t, h)
			expectSession(t, h, fraPeer, "up feed_lost loading up", 100)

			lose(n)
			n.Load(fraPeer, fraPeer.Route(2).For(0, 90), fraPeer.Route(5).For(90, 93), fraPeer.Route(2).For(100, 102))
			n.Load(fraTransit, fraTransit.Route(3).For(0, 100))
			n.Wait(time.Hour)
			expectEvents(t, n.Run(), "10 × single_external 64501>64502 estimated", "2 × reachability_gain 0>64501 estimated")
		})
	}
}

func TestLocRIBGoingDownIsALostFeed(t *testing.T) {
	n, best := scenario.NewISP(t, scenario.Fra), scenario.Fra.LocRIB()
	for range 2 {
		n.Load(best, fraPeer.Route(2).For(0, 100))
		n.Wait(time.Hour)
		n.Send(best, best.Down(6))
		n.Wait(time.Hour)
	}
	expectEvents(t, n.Run())
}

func TestAPeerThatIsAbsentAfterReconnecting(t *testing.T) {
	for restarted, gone := range map[string]bool{scenario.Receiver: false, "elsewhere": true} {
		n := scenario.NewDualHomed(t, 100)
		n.Disconnect(scenario.Fra)
		n.Wait(time.Minute)
		n.Connect(scenario.Fra)
		n.Load(fraTransit, fraTransit.Route(3).For(0, 100))
		n.Wait(n.Config.Events.Resend - time.Second)
		n.RestartReceiver(restarted)
		n.Wait(time.Hour)
		if h := n.Run(); gone {
			expectEvents(t, h, "100 × single_external 64501>64502 estimated")
			expectSession(t, h, fraPeer, "up feed_lost down", 0)
		} else {
			expectEvents(t, h)
			expectSession(t, h, fraPeer, "up feed_lost", 100)
		}
	}
}

func TestARestartCancelsTheSweepOfAHalfSentTable(t *testing.T) {
	n := scenario.NewDualHomed(t, 100)
	n.Disconnect(scenario.Fra)
	n.Connect(scenario.Fra)
	n.Send(fraPeer, fraPeer.Up())
	n.Announce(fraPeer, fraPeer.Route(2).For(0, 50))
	n.Wait(time.Minute)
	n.RestartReceiver(scenario.Receiver)
	n.Wait(time.Hour)
	expectEvents(t, n.Run())
}

func TestAPeerThatIsBackBeforeItsRoutesAreGone(t *testing.T) {
	n := scenario.NewDualHomed(t, 500)
	n.Send(fraPeer, fraPeer.Down(4))
	n.Records[len(n.Records)-1].Value.(*schemas.Update).Detail.Routes = 1_000_000
	n.Wait(time.Second)
	n.Send(fraPeer, fraPeer.Up())
	n.Announce(fraPeer, fraPeer.Route(2).For(0, 490))
	n.Wait(time.Minute)
	n.Send(fraPeer, fraPeer.EndOfRIB(bgp.IPv4))
	n.Wait(time.Hour)
	expectSession(t, n.Run(), fraPeer, "up down loading up", 490)
}
