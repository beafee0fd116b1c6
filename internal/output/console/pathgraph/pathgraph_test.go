package pathgraph

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

var (
	start  = time.Date(2024, 1, 31, 18, 0, 0, 0, time.UTC)
	cover  = netip.MustParsePrefix("192.0.0.0/22")
	target = netip.MustParsePrefix("192.0.2.0/24")
)

func second(n int) time.Time { return start.Add(time.Duration(n) * time.Second) }

func TestRoutesInUseAreTheLongestMatchOfSomeAddress(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		m := monitor{}
		for range random.IntN(10) {
			p := netip.PrefixFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(random.IntN(256))}), 22+random.IntN(6)).Masked()
			m.apply(Update{Prefix: p, Path: []uint32{1}})
		}
		want, got := map[netip.Prefix]bool{}, map[netip.Prefix]bool{}
		for addr := target.Addr(); target.Contains(addr); addr = addr.Next() {
			var best netip.Prefix
			for key := range m {
				if key.prefix.Contains(addr) && key.prefix.Bits() > best.Bits() {
					best = key.prefix
				}
			}
			want[best] = true
		}
		delete(want, netip.Prefix{})
		for _, u := range m.inUse(target) {
			got[u.Prefix] = true
		}
		if !maps.Equal(got, want) {
			t.Fatalf("of %v, %v are in use; want %v", slices.Collect(maps.Keys(m)), got, want)
		}
	}
}

func TestAMoreSpecificHijackSpreadsAndRecedes(t *testing.T) {
	updates := []Update{
		{Time: second(-60), Monitor: "a", Prefix: cover, Path: []uint32{1, 10, 100}},
		{Time: second(-50), Monitor: "b", Prefix: cover, Path: []uint32{2, 10, 100}},
		{Time: second(10), Monitor: "a", Prefix: target, Path: []uint32{1, 10, 666}, Suspect: true},
		{Time: second(15), Monitor: "a", Prefix: cover, Path: []uint32{1, 11, 100}}, // hidden for now
		{Time: second(20), Monitor: "b", Prefix: target, Path: []uint32{2, 666}, Suspect: true},
		{Time: second(30), Monitor: "a", Prefix: target},
		{Time: second(40), Monitor: "b"},
	}
	g := New(updates, Options{Prefix: target, From: start})
	var got []string
	for _, f := range g.Frames {
		got = append(got, fmt.Sprintf("%v %d/%d", f.Time.Sub(start), f.Misled, f.Routed))
	}
	if want := []string{"0s 0/2", "10s 1/2", "20s 2/2", "30s 1/2", "40s 0/1"}; !slices.Equal(got, want) || g.Shown != 2 {
		t.Errorf("got frames %q showing %d; want %q showing the worst", got, g.Shown, want)
	}

	colours := map[uint32]string{}
	for _, n := range New(updates, Options{Prefix: target, From: start, At: second(12)}).Nodes {
		colours[n.ASN], _, _ = strings.Cut(n.Class, " ")
	}
	if want := (map[uint32]string{1: "suspect", 2: "usual", 10: "mixed", 11: "off", 100: "usual", 666: "suspect"}); !maps.Equal(colours, want) {
		t.Errorf("after 12 s, got %v; want %v", colours, want)
	}
	if g := New(updates[5:], Options{Prefix: target, From: start}); g != nil {
		t.Errorf("withdrawals alone gave a graph: %+v", g)
	}
}

func TestALongReplayKeepsTheStateThatLasted(t *testing.T) {
	var updates []Update
	for i := range 1000 {
		u := Update{Time: second(1 + i + 10000*(i/602)), Monitor: "a", Prefix: target, Path: []uint32{1, uint32(2 + i%5)}}
		if i == 601 {
			u.Path = nil
		}
		updates = append(updates, u)
	}
	frames := New(updates, Options{Prefix: target, From: start}).Frames
	if !slices.ContainsFunc(frames, func(f Frame) bool { return f.Time.Equal(second(602)) && f.Routed == 0 }) {
		t.Error("the hours without a route are not among the frames")
	}
}

func TestAnyUpdatesGiveABoundedDrawingWithoutOverlaps(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for _, ases := range []int{3, 30, 3000} {
		var updates []Update
		for i := range 1000 {
			u := Update{Time: second(i), Monitor: fmt.Sprint(random.IntN(20)), Prefix: target, Suspect: random.IntN(4) == 0}
			for range random.IntN(12) {
				u.Path = append(u.Path, uint32(1+random.IntN(ases)))
			}
			updates = append(updates, u)
		}
		o := Options{Prefix: target, From: start, At: second(500)}
		g := New(updates, o)
		if len(g.Frames) > maxMoments+2 || len(g.Nodes) > maxRows*maxColumns || (g.Omitted > 0) != (ases == 3000) {
			t.Errorf("%d ASes gave %d frames and %d nodes, with %d omitted", ases, len(g.Frames), len(g.Nodes), g.Omitted)
		}
		if !reflect.DeepEqual(g, New(updates, o)) {
			t.Errorf("%d ASes gave two different graphs", ases)
		}
		d := g.Draw(1000, 80)
		for i, a := range d.Boxes {
			if a.X < 0 || a.Y < 0 || a.X+d.NodeWidth > d.Width || a.Y+nodeHeight > d.Height {
				t.Fatalf("%+v is outside the drawing", a)
			}
			for _, b := range d.Boxes[:i] {
				if a.ASN == b.ASN || max(a.X-b.X, b.X-a.X) < d.NodeWidth && max(a.Y-b.Y, b.Y-a.Y) < nodeHeight {
					t.Fatalf("%+v overlaps or repeats %+v", a, b)
				}
			}
		}
	}
}
