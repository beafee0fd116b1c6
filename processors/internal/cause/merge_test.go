package cause

import (
	"testing"

	"github.com/needle-bgp/needle/processors/internal/state"
	"github.com/needle-bgp/needle/schemas"
)

// leaving is a finding in which a router moved some prefixes away from an AS.
func leaving(as, events uint32) *state.Finding {
	router, from := &schemas.Router{Address: "192.0.2.1"}, &schemas.Neighbour{Asn: as}
	return &state.Finding{
		Events: events, Moves: events,
		Leads:  []*state.Lead{{Subject: state.Subject_SUBJECT_NEIGHBOUR, Direction: Left, Router: router, Neighbour: from}},
		From:   []*state.End{{Neighbour: from, Moves: events}},
		Causes: []*schemas.Cause{{Router: router, From: from, Share: 1}},
	}
}

func TestMergingOnePastTheCapsKeepsTheLargest(t *testing.T) {
	const last = 2*maxLeads + 1
	f, dropped := leaving(1, NotableEvents), 0
	for as := uint32(2); as <= last; as++ {
		if dropped != 0 {
			t.Fatalf("a lead was dropped before AS%d", as)
		}
		f, dropped = Merge(leaving(as, as*NotableEvents), f)
	}
	if dropped != 1 || len(f.Leads) != 2*maxLeads || f.Leads[0].Neighbour.Asn != last {
		t.Errorf("got the leads %v, with %d dropped", f.Leads, dropped)
	}
	if len(f.From) != maxEnds || f.From[0].Neighbour.Asn != last || f.From[maxEnds-1].Neighbour.Asn != last-maxEnds+1 {
		t.Errorf("got the neighbours %v", f.From)
	}
	if len(f.Causes) != maxCauses || f.Causes[0].From.Asn != last || f.Causes[maxCauses-1].From.Asn != last-maxCauses+1 {
		t.Errorf("got the moves %v", f.Causes)
	}
}
