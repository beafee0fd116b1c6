package main

import (
	"strings"
	"testing"
	"time"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

func TestLossesAddUpAcrossARestart(t *testing.T) {
	h := streamtest.New(t, 1, stream.NewStage("blackout", detect(2)))
	lose := func(second time.Duration, origin uint32) {
		streamtest.Push(h, topics.Events, stream.Time(0).Add(second*time.Second),
			&schemas.Event{Category: schemas.Category_CATEGORY_REACHABILITY_LOSS, OriginAs: origin})
	}
	lose(10, 64500)
	lose(20, 64501)
	h.Restart()
	lose(69, 64500)
	lose(80, 64501) // Its first window has just closed.
	h.Drain()

	got := streamtest.Output(h, blackouts)
	if len(got) != 1 || got[0].Suspects[0] != 64500 || got[0].Prefixes != 2 {
		t.Errorf("got %v, want two prefixes of AS64500", got)
	}
}

func TestRunLeavesOutCoveredPrefixes(t *testing.T) {
	const row = `{"end":"2024-01-31T18:00:00Z","category":"reachability_loss","origin_as":64500`
	var out strings.Builder
	graph, err := stream.NewGraph(stream.NewStage("blackout", detect(50)))
	if err != nil {
		t.Fatal(err)
	}
	err = runOnFile(graph, strings.NewReader(strings.Repeat(row+"}\n"+row+`,"covered":true}`+"\n", 50)), &out)
	if want := "2024-01-31 18:00:00 AS64500 lost 50 prefixes\n"; err != nil || out.String() != want {
		t.Errorf("got %q, %v; want %q", out.String(), err, want)
	}
}
