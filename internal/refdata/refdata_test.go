package refdata

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/refdata/asrel"
	"github.com/needle-bgp/needle/internal/refdata/rpki"
	"github.com/needle-bgp/needle/internal/refdata/watchlist"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

// rig follows in two partitions.
type rig struct {
	*streamtest.Harness
	t        *testing.T
	now      stream.Time
	defaults Data
	data     [2]*Data
	changes  [2]int
}

func newRig(t *testing.T, defaults Data) *rig {
	r := &rig{t: t, defaults: defaults}
	r.Harness = streamtest.New(t, 2, stream.NewStage("s", func(task *stream.Task) {
		p, _ := task.Partition()
		r.data[p] = Follow(task, r.defaults, func() { r.changes[p]++ })
	}))
	return r
}

func (r *rig) push(records ...*schemas.Reference) {
	r.now += 2
	for _, record := range records {
		data, err := proto.Marshal(record)
		if err == nil {
			_, err = topics.References.Decode(data)
		}
		if err != nil || len(data) >= 256_000 {
			r.t.Fatalf("a record of %d bytes: %v", len(data), err)
		}
		streamtest.Push(r.Harness, topics.References, r.now, record)
	}
	r.Advance(r.now + 1)
}

func (r *rig) expect(want Data, changes int) {
	r.t.Helper()
	for p, got := range r.data {
		for _, part := range []schemas.ReferencePart{partWatch, partRPKI, partRelations} {
			if !bytes.Equal(got.encode(part), want.encode(part)) {
				r.t.Fatalf("partition %d has the wrong %v", p, part)
			}
		}
		if r.changes[p] != changes {
			r.t.Fatalf("partition %d saw %d changes, want %d", p, r.changes[p], changes)
		}
	}
}

func roas(from, to int) *rpki.Set {
	var vrps []rpki.VRP
	for i := from; i < to; i++ {
		v, _ := rpki.NewVRP(netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i >> 8), byte(i)}), 24), 24, 4e9)
		vrps = append(vrps, v)
	}
	return rpki.New(vrps, []rpki.ASPA{{Customer: uint32(to)}})
}

func list(t *testing.T, text string) *watchlist.List {
	l, err := watchlist.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func TestPartsAreReplacedOneByOne(t *testing.T) {
	want := Data{Watch: list(t, "10.0.0.0/8: {asn: 1}"), RPKI: roas(0, 5)}
	r := newRig(t, want)
	r.push(Records(Data{Watch: list(t, "10.0.0.0/8: {asn: AS1} # the same")})...)
	r.expect(want, 0)
	r.defaults.Watch = nil
	r.Restart()
	r.expect(want, 0)

	want.Watch = list(t, "10.0.0.0/8: {asn: 2}")
	want.Relations, _ = asrel.Decode([]byte{1, 2, byte(asrel.Peer)})
	r.push(Records(want)...)
	r.expect(want, 2)
	r.Restart()
	r.push(Records(want)...)
	r.expect(want, 2)
	if r.data[0].RPKI != want.RPKI {
		t.Error("a task has its own copy of the default")
	}
}

func TestOnlyAWholeSnapshotCounts(t *testing.T) {
	a, b := Data{RPKI: roas(0, 40_000)}, Data{RPKI: roas(1, 40_000)}
	first, second := Records(a), Records(b)
	damaged := proto.CloneOf(first[2])
	damaged.Data[len(damaged.Data)-1] ^= 1
	r := newRig(t, Data{})
	r.push(first[0], first[2])
	r.push(first[0], first[1], damaged)
	r.push(first[0], second[0], first[1], second[1], first[2])
	r.Restart()
	r.expect(Data{}, 0)
	r.push(second[2:]...)
	r.expect(b, 1)
}

func TestEndlessDeltas(t *testing.T) {
	set := roas(0, 100)
	r := newRig(t, Data{RPKI: set})
	var keys []int
	for i := 1; i <= 4*maxDeltaChunks; i++ {
		next := roas(i, 100+i)
		delta := Delta(set, next)
		if len(delta) != 1 || len(delta[0].Data) > 100 || Delta(next, next) != nil {
			t.Fatalf("the delta is %v", delta)
		}
		r.push(delta...)
		r.push(delta...)
		r.push(Delta(roas(500, 600), roas(500, 601))...)
		if keys = append(keys, r.Save()); i%7 == 0 {
			r.Restart()
		}
		set = next
		r.expect(Data{RPKI: set}, i)
	}
	if early, late := slices.Max(keys[:len(keys)/2]), slices.Max(keys); late > early {
		t.Errorf("the state grew from %d keys to %d", early, late)
	}
}

func FuzzFollow(f *testing.F) {
	base := roas(0, 9)
	f.Add(Delta(base, roas(1, 9))[0].Data, uint8(1), true)
	f.Add([]byte("10.0.0.0/8: {asn: 1}"), uint8(0), false)
	f.Fuzz(func(t *testing.T, data []byte, part uint8, delta bool) {
		records := snapshot(schemas.ReferencePart(1+part%3), data)
		if delta {
			records = chunks(partRPKI, digest(base.Encode()), digest(data), data)
		}
		r := newRig(t, Data{RPKI: base})
		r.push(records...)
		before, changes := *r.data[0], r.changes[0]
		r.Restart()
		r.expect(before, changes)
	})
}
