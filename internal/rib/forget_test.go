package rib_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/rib"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

const day, week = 24 * time.Hour, 7 * 24 * time.Hour

// newForgetfulFeed returns a feed whose RIB forgets after a week.
func newForgetfulFeed(t *testing.T, o rib.Observer) *feed {
	f := newFeed(t)
	f.h = streamtest.New(t, 1, stream.NewStage("rib", func(task *stream.Task) {
		f.rib = rib.New(task, rib.Network{ResendLimit: resendLimit})
		f.rib.Observe(o)
		f.rib.Start()
		f.rib.ForgetAfter(week)
	}))
	return f
}

func (f *feed) withdraw(prefixes ...string) { f.send(&schemas.Update{Withdrawn: nlri(1, prefixes...)}) }

// expectRows checks which prefixes have rows, in the order of their IDs.
func (f *feed) expectRows(want ...string) {
	f.t.Helper()
	var got []string
	for row := range f.rib.Rows() {
		got = append(got, f.rib.Prefix(row).String())
		if found, ok := f.rib.Find(f.rib.Prefix(row)); !ok || found != row {
			f.t.Errorf("row %d is not found by its prefix", row)
		}
	}
	if !slices.Equal(got, want) {
		f.t.Errorf("got rows for %v, want %v", got, want)
	}
}

func TestForgottenRowsAreReused(t *testing.T) {
	var forgotten []rib.RowID
	f := newForgetfulFeed(t, rib.Observer{Forget: func(rows []rib.RowID) { forgotten = append(forgotten, rows...) }})
	f.announce("10.0.0.0/16", "10.1.0.0/16", "10.2.0.0/16", "10.3.0.0/16")
	f.withdraw("10.0.0.0/16", "10.2.0.0/16", "10.3.0.0/16")
	f.wait(week - time.Minute)
	f.expectRows("10.0.0.0/16", "10.1.0.0/16", "10.2.0.0/16", "10.3.0.0/16")
	f.withdraw("10.3.0.0/16") // which starts its week again
	f.wait(day + time.Hour)
	f.expectRows("10.1.0.0/16", "10.3.0.0/16")
	if _, found := f.rib.Find(netip.MustParsePrefix("10.0.0.0/16")); found || !slices.Equal(forgotten, []rib.RowID{0, 2}) {
		t.Errorf("a forgotten prefix is found: %t; the observer was told of rows %v, want 0 and 2", found, forgotten)
	}
	f.announce("10.4.0.0/16")
	f.announce("10.0.0.0/16", "10.5.0.0/16")
	f.expectRows("10.4.0.0/16", "10.1.0.0/16", "10.0.0.0/16", "10.3.0.0/16", "10.5.0.0/16")
	f.expectRouted("10.4.0.0/16", "10.1.0.0/16", "10.0.0.0/16", "10.5.0.0/16")
}

func TestARowIsKeptWhileAnObserverNeedsIt(t *testing.T) {
	needed := true
	f := newForgetfulFeed(t, rib.Observer{Needs: func(row rib.RowID) bool { return needed && row == 1 }})
	f.withdraw("10.0.0.0/16", "10.1.0.0/16")
	f.wait(5 * week)
	f.expectRows("10.1.0.0/16")
	needed = false
	f.wait(day)
	f.expectRows()
}

func TestADrainForgetsNothingAndAnOlderInputStartsTheWaitAgain(t *testing.T) {
	f := newForgetfulFeed(t, rib.Observer{})
	f.withdraw("10.0.0.0/16")
	f.wait(week + time.Hour)
	f.h.Drain()
	f.expectRows("10.0.0.0/16")

	f.now = f.now.Add(-52 * week)
	f.signal(schemas.UpdateKind_UPDATE_KIND_SESSION)
	f.wait(week)
	f.expectRows("10.0.0.0/16")
	f.wait(2 * day)
	f.expectRows()
}

func TestForgottenRoutesMakeRoom(t *testing.T) {
	refused := 0
	f := newFeed(t)
	f.h = streamtest.New(t, 1, stream.NewStage("rib", func(task *stream.Task) {
		f.rib = rib.New(task, rib.Network{ResendLimit: resendLimit})
		f.rib.SetLimit(rib.Limit{Routes: 100, Refused: func(r rib.Refusal) { refused += r.Routes }})
		f.rib.Start()
		f.rib.ForgetAfter(week)
	}))
	// There is no restart, since that counts the routes afresh.
	send := func(round int) {
		for i := range 80 {
			streamtest.Push(f.h, topics.Updates, f.now, &schemas.Update{
				Session: &schemas.Session{Source: "test", Peer: "192.0.2.1"}, Family: schemas.Family_FAMILY_IPV4, AddPath: true,
				Withdrawn: nlri(1, fmt.Sprintf("10.%d.%d.0/24", round, i)),
			})
		}
		f.h.Advance(f.now + 1)
	}
	send(0)
	f.now = f.now.Add(week + 2*day)
	send(1)
	if refused != 0 {
		t.Errorf("%d routes were refused after the others had been forgotten", refused)
	}
	f.now = f.now.Add(day)
	send(2)
	if refused == 0 {
		t.Error("routes that are still remembered take no room")
	}
}

// undatedRow saves a row with no route as a RIB that never forgot did.
type undatedRow struct{ stream.State }

func (undatedRow) Save(put func(string, []byte)) {
	put("00000000", []byte{5, 10, 0, 0, 0, 16, 0}) // 10.0.0.0/16, and no cells
}

func TestARowThatWasSavedWithNoDateIsForgottenAWeekLater(t *testing.T) {
	f, upgraded := newFeed(t), false
	f.h = streamtest.New(t, 1, stream.NewStage("rib", func(task *stream.Task) {
		if !upgraded {
			task.Keep("rows", undatedRow{})
			stream.On(task, topics.Updates, func(*schemas.Update) {})
			return
		}
		f.rib = rib.New(task, rib.Network{ResendLimit: resendLimit})
		f.rib.Start()
		f.rib.ForgetAfter(week)
	}))
	upgraded = true
	f.wait(time.Hour)
	f.signal(schemas.UpdateKind_UPDATE_KIND_SESSION)
	f.wait(week)
	f.expectRows("10.0.0.0/16")
	f.wait(2 * day)
	f.expectRows()
}
