package borderguard_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/topics"
)

// The peer prepends at many places, and at the last it leaves a prefix out.
func TestOnePlacePastTheCapKeepsTheGravest(t *testing.T) {
	const most = 32
	for past := range 2 {
		n := scenario.NewISP(t, scenario.Fra, scenario.Ams)
		n.Load(fraPeer.In(prePolicy), fraPeer.Route(2).For(0, 100))
		link := amsPeer.In(prePolicy)
		for range most - 1 + past {
			link.Remote.Address = link.Remote.Address.Next()
			n.Load(link, link.Route(3).For(0, 1), link.Route(2).For(1, 100))
		}
		link.Remote.Address = link.Remote.Address.Next()
		n.Load(link, link.Route(2).For(1, 100))
		n.Wait(15 * time.Minute)
		h := n.Run()

		found := scenario.Latest(h, topics.Inconsistencies)
		if len(found) != 1 {
			t.Fatalf("got %v", found)
		}
		isMissing := func(p *schemas.Place) bool { return p.Reason == schemas.Reason_REASON_MISSING }
		in, named := found[0], fmt.Sprintf("(session %s)", link.Remote.Address)
		if len(in.Worse) != most || !slices.ContainsFunc(in.Worse, isMissing) || !strings.Contains(in.Summary, named) {
			t.Errorf("%d past the cap: got %v", past, in)
		}
		if got := h.Dropped("borderguard_places"); (got > 0) != (past > 0) {
			t.Errorf("%d past the cap: %d were dropped", past, got)
		}
	}
}

// Each place has one prefix prepended, except that the last has two.
func TestAPeersSummaryKeepsThePlacesWithTheMostPrefixes(t *testing.T) {
	const most = 32
	n := scenario.NewISP(t, scenario.Fra, scenario.Ams)
	n.Load(fraPeer.In(prePolicy), fraPeer.Route(2).For(0, 100))
	link := amsPeer.In(prePolicy)
	for i := range most + 1 {
		link.Remote.Address = link.Remote.Address.Next()
		end := i + 1 + i/most
		n.Load(link, link.Route(2).For(0, i), link.Route(3).For(i, end), link.Route(2).For(end, 100))
	}
	n.Wait(2 * time.Hour)

	found := scenario.Latest(n.Run(), topics.PeerSummaries)
	if len(found) != 1 || found[0].Prefixes != most+2 || len(found[0].Shortfalls) != most {
		t.Fatalf("got %v", found)
	}
	if first := found[0].Shortfalls[0]; first.Prefixes != 2 || first.Place.Neighbour.GetAddress() != link.Remote.Address.String() {
		t.Errorf("the first place is %v, want the session %s", first, link.Remote.Address)
	}
}
