package rib_test

import (
	"net/netip"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/app/pipeline"
	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/rib"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

func TestOneNeighbourPastTheCapIsCountedOnceAndKeepsItsRoute(t *testing.T) {
	var tables [2]*rib.Table
	h := streamtest.New(t, len(tables), stream.NewStage("rib", func(task *stream.Task) {
		partition, _ := task.Partition()
		tables[partition] = rib.New(task, rib.Network{ResendLimit: resendLimit})
		tables[partition].Start()
	}))
	publish := pipeline.WithNeighbours(func(_ *stream.Log, at stream.Time, record proto.Message) error {
		streamtest.Push(h, topics.Updates, at, record.(*schemas.Update))
		return nil
	})
	now := stream.TimeOf(time.Date(2025, time.January, 1, 0, 0, 0, 0, time.UTC))
	session := &schemas.Session{Source: "test", Peer: "192.0.2.1", PeerAs: 64999, LocalAs: 64999, View: schemas.View_VIEW_LOC_RIB}
	var last netip.Prefix
	for i := range rib.MaxNeighbours + 1 {
		last = netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i >> 8), byte(i)}), 24)
		route := bgp.Route{Path: []uint32{uint32(1 + i)}, NextHop: netip.MustParseAddr("198.51.100.1")}
		u := &schemas.Update{Session: session, Family: schemas.Family_FAMILY_IPV4, Announced: bgp.AppendPrefix(nil, last), Attributes: route.Attrs()}
		if err := publish(topics.Updates.Log, now, u); err != nil {
			t.Fatal(err)
		}
	}
	if got := h.Dropped("rib_neighbours"); got != 1 {
		t.Errorf("%d neighbours were dropped, want 1", got)
	}
	routed := false
	for _, table := range tables {
		kept := 0
		for range table.Neighbours(table.Sessions()[0], 0) {
			kept++
		}
		if kept != rib.MaxNeighbours {
			t.Errorf("a partition keeps %d neighbours", kept)
		}
		_, found := table.Match(last)
		routed = routed || found
	}
	if !routed {
		t.Errorf("the route to %s was lost", last)
	}
}
