package seismograph_test

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/processors/seismograph"
	"github.com/needle-bgp/needle/processors/tracker"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

func TestTallyAgreesWithAPlainCount(t *testing.T) {
	h := streamtest.New(t, 3, stream.NewStage("tracker", tracker.New(tracker.DefaultConfig(), tracker.Network{}, seismograph.Tally)))
	dice := rand.New(rand.NewPCG(3, 4))
	routes, want := map[netip.Prefix][]uint32{}, map[uint32]uint64{}
	for second := range 500 {
		prefix := netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(dice.IntN(6))}), 16)
		u := &schemas.Update{Session: &schemas.Session{Source: "lab", Peer: "192.0.2.1", PeerAs: 64500}, Family: schemas.Family_FAMILY_IPV4}
		var path []uint32
		for range dice.IntN(4) {
			path = append(path, 1+dice.Uint32N(2)+dice.Uint32N(3)<<16) // alike in their low bits
		}
		if path == nil {
			u.Withdrawn = bgp.AppendPrefix(nil, prefix)
		} else {
			u.Announced, u.Attributes = bgp.AppendPrefix(nil, prefix), bgp.Route{Path: path, NextHop: netip.MustParseAddr("192.0.2.1")}.Attrs()
		}
		if old := routes[prefix]; !slices.Equal(old, path) {
			for _, as := range slices.Compact(slices.Sorted(slices.Values(slices.Concat(old, path, []uint32{0})))) {
				want[as]++
			}
		}
		routes[prefix] = path
		streamtest.Push(h, topics.Updates, at(0).Add(time.Duration(second)*time.Second), u)
		if dice.IntN(40) == 0 {
			h.Restart()
		}
	}
	h.Drain()
	got := map[uint32]uint64{}
	for _, part := range streamtest.Output(h, topics.Tallies) {
		for i, as := range part.Ases {
			got[as] += part.Changes[i]
		}
	}
	if !maps.Equal(got, want) {
		t.Errorf("got %v\nwant %v", got, want)
	}
}
