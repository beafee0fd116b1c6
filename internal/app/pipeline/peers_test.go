package pipeline_test

import (
	"net/netip"
	"runtime"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/app/pipeline"
	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

// TestAllocationGrowsInProportionToPeers brings up the peers of a route server one
// by one, each at an instant of its own and with a change of route afterwards.
func TestAllocationGrowsInProportionToPeers(t *testing.T) {
	allocated := func(peers int) uint64 {
		h := streamtest.New(t, 1, pipeline.Stages(config.Default())...)
		now := stream.TimeOf(time.Date(2025, time.January, 1, 0, 0, 0, 0, time.UTC))
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		for i := range peers {
			addr, as := netip.AddrFrom4([4]byte{10, byte(i >> 8), byte(i), 0}), 70_000+uint32(i/2)
			s := &schemas.Session{Source: "server", View: schemas.View_VIEW_IN_PRE, Peer: addr.String(), PeerAs: as, LocalAs: 64496}
			now = now.Add(10 * time.Microsecond)
			for _, u := range []*schemas.Update{
				{Kind: schemas.UpdateKind_UPDATE_KIND_SESSION},
				{Kind: schemas.UpdateKind_UPDATE_KIND_FEED_UP},
				{Kind: schemas.UpdateKind_UPDATE_KIND_END_OF_RIB},
				{Announced: bgp.AppendPrefix(nil, netip.PrefixFrom(addr, 24)), Attributes: bgp.Route{Path: []uint32{as}, NextHop: addr}.Attrs()},
			} {
				u.Session, u.Family = s, schemas.Family_FAMILY_IPV4
				streamtest.Push(h, topics.Updates, now, u)
			}
		}
		h.Advance(now.Add(time.Minute))
		runtime.ReadMemStats(&after)
		return after.TotalAlloc - before.TotalAlloc
	}
	if few, many := allocated(400), allocated(1600); many > 6*few {
		t.Errorf("400 peers allocated %d bytes, and four times as many %d", few, many)
	}
}
