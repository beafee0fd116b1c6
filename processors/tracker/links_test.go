package tracker_test

import (
	"slices"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

const comparedLinks = 128

// run returns n consecutive AS numbers.
func run(first uint32, n int) (ases []uint32) {
	for i := range uint32(n) {
		ases = append(ases, first+i)
	}
	return ases
}

func lastEvent(h *streamtest.Harness) *schemas.Event {
	events := streamtest.Output(h, topics.Events)
	return events[len(events)-1]
}

func TestALongPathCannotHideANewOrigin(t *testing.T) {
	n, padding := collector(t), run(1000, comparedLinks)
	n.At(0).Announce("20.0.0.0/24", append(padding, scenario.OriginAS)...)
	n.Wait(time.Hour)
	n.At(0).Announce("20.0.0.0/24", append(padding, 666)...)
	h := n.Finish()
	if e := lastEvent(h); len(e.Taken) != 1 || e.Taken[0].Far != 666 || len(e.Left) != 1 || e.Left[0].Far != scenario.OriginAS {
		t.Errorf("got %v", e)
	}
	// The first announcement had one new link too many.
	if got := h.Dropped("event_links"); got != 1 {
		t.Errorf("%d links were dropped, want 1", got)
	}
}

func TestTheCommonestLinkLeadsHoweverManyCameBefore(t *testing.T) {
	n := collector(t)
	n.At(0).Announce("20.0.0.0/24", run(1000, comparedLinks)...)
	n.At(1).Announce("20.0.0.0/24", 30, 666)
	n.At(2).Announce("20.0.0.0/24", 30, 666)
	h := n.Finish()
	if e := lastEvent(h); len(e.Taken) != 5 || !slices.Equal([]uint32{e.Taken[0].Near, e.Taken[0].Far}, []uint32{30, 666}) || h.Dropped("event_links") != 0 {
		t.Errorf("got %v", e)
	}
}
