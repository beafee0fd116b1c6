package fastproto

import (
	"math/rand/v2"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/schemas"
)

// usual has a record of each kind, with a different value in every field that a
// Decoder should know.
func usual() []proto.Message {
	router, from, to := &schemas.Router{Source: "rrc00", Address: "192.0.2.1"}, &schemas.Neighbour{Asn: 64500}, &schemas.Neighbour{Asn: 64501}
	return []proto.Message{
		&schemas.Update{
			Session: &schemas.Session{Source: "rrc00", Peer: "192.0.2.1"}, Kind: 1, Family: 2,
			Withdrawn: []byte{3}, Announced: []byte{4}, Attributes: []byte{5}, AddPath: true, Counted: true, Reported: -6, BeforeRange: true,
		},
		&schemas.Event{
			Prefix: "192.0.2.0/24", Start: 1 << 50, End: 1 << 51, Category: 2, Transition: 3, Partial: true, Continued: true, Covered: true,
			Updates: 400, Routers: 5, OriginAs: 4_200_000_000, Estimated: true, Streak: &schemas.Streak{Events: 7},
			Changes: []*schemas.Change{{Router: router, From: from, To: to, Transient: true}, {Router: router}},
			Left:    []*schemas.Link{{Near: 8, Far: 9}}, Taken: []*schemas.Link{{Near: 8, Far: 10}, {}},
			Churn: &schemas.Churn{MedChanges: 11, Moves: 12, PathChanges: 13, Router: router, Neighbour: to},
		},
		&schemas.Census{Minute: 14, Neighbours: []*schemas.NeighbourCount{{Router: router, Neighbour: from, Prefixes: -15}}},
	}
}

func encode(tb testing.TB, record proto.Message) []byte {
	tb.Helper()
	data, err := proto.Marshal(record)
	if err != nil {
		tb.Fatal(err)
	}
	return data
}

func agree(t *testing.T, d *Decoder, data []byte, kind proto.Message) {
	t.Helper()
	got, want := kind.ProtoReflect().New().Interface(), kind.ProtoReflect().New().Interface()
	err, wantErr := d.Unmarshal(data, got), proto.Unmarshal(data, want)
	if (err == nil) != (wantErr == nil) || err == nil && !proto.Equal(got, want) {
		t.Fatalf("%x is %v, %v; Protobuf reads %v, %v", data, got, err, want, wantErr)
	}
}

func TestUsualRecordsTakeTheShortWay(t *testing.T) {
	var d Decoder
	for _, record := range usual() {
		if agree(t, &d, encode(t, record), record); d.failed {
			t.Errorf("%T was left to Protobuf", record)
		}
	}
}

func TestSpoiledRecordsAreReadAsProtobufReadsThem(t *testing.T) {
	var d Decoder
	random := rand.New(rand.NewPCG(1, 0))
	for _, record := range usual() {
		whole := encode(t, record)
		agree(t, &d, slices.Concat(whole, whole), record)
		for range 20_000 {
			data := slices.Clone(whole[:len(whole)-random.IntN(2)*random.IntN(len(whole))])
			data[random.IntN(len(data))] ^= 1 << random.IntN(8)
			agree(t, &d, data, record)
		}
	}
}

func FuzzUnmarshal(f *testing.F) {
	for _, record := range usual() {
		f.Add(encode(f, record))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var d Decoder
		for _, kind := range usual() {
			agree(t, &d, data, kind)
		}
	})
}
