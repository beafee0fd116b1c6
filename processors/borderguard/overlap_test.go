package borderguard

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/rib"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

func TestOverlapAgreesWithASurvey(t *testing.T) {
	const ownAS = 64496
	cfg, seen := Config{Peers: []Peer{{ASN: ownAS + 1, Ignore: true}}}, map[bool]int{}
	views := []schemas.View{schemas.View_VIEW_IN_PRE, schemas.View_VIEW_IN_POST, schemas.View_VIEW_LOC_RIB, schemas.View_VIEW_FEED}
	kinds := []schemas.UpdateKind{
		schemas.UpdateKind_UPDATE_KIND_SESSION, schemas.UpdateKind_UPDATE_KIND_FEED_UP, schemas.UpdateKind_UPDATE_KIND_END_OF_RIB,
		schemas.UpdateKind_UPDATE_KIND_PEER_DOWN, schemas.UpdateKind_UPDATE_KIND_NEIGHBOUR, schemas.UpdateKind_UPDATE_KIND_NEIGHBOUR,
	}
	for seed := range uint64(100) {
		h := streamtest.New(t, 1, stream.NewStage("rib", func(task *stream.Task) {
			table := rib.New(task, rib.Network{AS: ownAS, ResendLimit: time.Hour})
			o := overlap{cfg: cfg, table: table}
			table.Observe(rib.Observer{Session: func(s *rib.Session, _ *schemas.Detail) {
				o.sessionChanged(s)
				l := survey(cfg, table)
				want := len(l.direct)+len(l.indirect) > 0
				seen[want]++
				if o.exists() != want {
					t.Errorf("seed %d: after a change of %v, want an overlap: %v", seed, s.Info, want)
				}
			}})
			table.Start()
		}))
		random, now := rand.New(rand.NewPCG(seed, 0)), stream.TimeOf(time.Date(2025, time.January, 1, 0, 0, 0, 0, time.UTC))
		addr := func() netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, byte(1 + random.IntN(3))}) }
		for range 40 {
			streamtest.Push(h, topics.Updates, now, &schemas.Update{
				Kind: kinds[random.IntN(len(kinds))],
				Session: &schemas.Session{
					Source: fmt.Sprint("r", random.IntN(2)), View: views[random.IntN(len(views))], Peer: addr().String(),
					PeerAs: ownAS + random.Uint32N(3+uint32(seed)), LocalAs: ownAS,
				},
				Attributes: bgp.Route{Path: []uint32{ownAS + random.Uint32N(4)}, NextHop: addr()}.Attrs(),
			})
		}
		h.Advance(now.Add(time.Second))
	}
	if seen[true] < 100 || seen[false] < 100 {
		t.Errorf("the cases are one-sided: %v", seen)
	}
}
