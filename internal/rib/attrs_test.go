package rib

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

func TestPoolInternsAndReusesItsMemory(t *testing.T) {
	const distinct = 3000 // enough for the hash table to grow
	value := func(i int) []byte { return bytes.Repeat(binary.BigEndian.AppendUint16(nil, uint16(i)), i%150) }
	pool, rng := newAttrPool(nil), rand.New(rand.NewPCG(1, 0))
	var entries, blocks, used int
	for round := range 3 {
		ids, held := map[string]AttrsID{}, []int{}
		for _, i := range rng.Perm(2 * distinct) {
			i %= distinct
			id := pool.intern(value(i))
			if first, ok := ids[string(value(i))]; id == 0 || ok && id != first {
				t.Fatalf("value %d has ID %d, and had %d", i, id, first)
			}
			ids[string(value(i))], held = id, append(held, i)
		}
		if round == 0 {
			entries, blocks, used = int(pool.entries.len), len(pool.arena.blocks), int(pool.arena.used)
		} else if int(pool.entries.len) != entries || len(pool.arena.blocks) != blocks || int(pool.arena.used) != used {
			t.Errorf("the pool grew in round %d", round)
		}
		for _, i := range held {
			id := ids[string(value(i))]
			if !bytes.Equal(pool.get(id), value(i)) {
				t.Fatalf("value %d reads back as %x", i, pool.get(id))
			}
			pool.release(id)
		}
		if pool.live != 0 {
			t.Fatalf("%d entries outlive their references", pool.live)
		}
	}
}

func TestTableHoldsOneReferenceForEachRoute(t *testing.T) {
	for seed := range uint64(20) {
		var table *Table
		h := streamtest.New(t, 1, stream.NewStage("rib", func(task *stream.Task) {
			table = New(task, Network{ResendLimit: time.Minute})
			table.Start()
		}))
		rng := rand.New(rand.NewPCG(seed, 0))
		for step := range 300 {
			streamtest.Push(h, topics.Updates, stream.Time(0).Add(time.Duration(step)*10*time.Second), randomUpdate(rng))
			if h.Save(); rng.IntN(20) == 0 {
				h.Restart()
			}
			want := references(table)
			for id := range AttrsID(table.attrs.entries.len) {
				if got := table.attrs.entries.at(uint32(id)).refs; id != 0 && got != want[id] {
					t.Fatalf("seed %d, step %d: attributes %d count %d references, and have %d", seed, step, id, got, want[id])
				}
			}
		}
	}
}

func references(t *Table) map[AttrsID]uint32 {
	refs := map[AttrsID]uint32{}
	for id := range t.rows.len {
		for _, c := range t.rows.at(id).cells {
			refs[c.attrs]++
		}
	}
	for _, paths := range t.paths {
		for _, p := range paths {
			refs[p.attrs]++
		}
	}
	return refs
}

func randomUpdate(rng *rand.Rand) *schemas.Update {
	u := &schemas.Update{
		Session: &schemas.Session{Source: "test", Peer: []string{"192.0.2.1", "192.0.2.2"}[rng.IntN(2)]},
		Family:  schemas.Family_FAMILY_IPV4, AddPath: rng.IntN(3) > 0,
		Attributes: bgp.Route{Path: []uint32{64500 + rng.Uint32N(20)}}.Attrs(),
	}
	if rng.IntN(4) == 0 {
		u.Kind = schemas.UpdateKind(rng.IntN(int(schemas.UpdateKind_UPDATE_KIND_END_OF_RIB) + 1))
	}
	for range 3 {
		list := []*[]byte{&u.Withdrawn, &u.Announced}[rng.IntN(2)]
		if u.AddPath {
			*list = binary.BigEndian.AppendUint32(*list, rng.Uint32N(3))
		}
		*list = bgp.AppendPrefix(*list, netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(rng.IntN(5))}), 16))
	}
	return u
}
