package timemerge

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/needle-bgp/needle/stream"
)

func TestOrderDoesNotDependOnArrival(t *testing.T) {
	type item struct {
		at        stream.Time
		lane, nth int
	}
	for seed := range uint64(100) {
		rng := rand.New(rand.NewPCG(seed, 0))
		lanes, clocks := []*Lane[item]{{}, {}, {}}, make([]stream.Time, 3)
		var got, want []item
		var mark stream.Time
		pull := func() {
			mark = Pull(lanes, func(lane int, at stream.Time, x item) {
				if lane != x.lane || at != x.at || at < mark {
					t.Fatalf("seed %d: %v came from lane %d at %d, after watermark %d", seed, x, lane, at, mark)
				}
				got = append(got, x)
			})
			if least := slices.Min(clocks); mark != least {
				t.Fatalf("seed %d: the watermark is %d, want %d", seed, mark, least)
			}
		}
		for nth := range 300 {
			i := rng.IntN(len(lanes))
			clocks[i] += stream.Time(rng.IntN(2))
			lanes[i].Promise(clocks[i])
			if rng.IntN(3) == 0 {
				pull()
				continue
			}
			want = append(want, item{clocks[i], i, nth})
			lanes[i].Push(clocks[i], want[len(want)-1])
		}
		for i, l := range lanes {
			clocks[i] = stream.Never
			l.Promise(stream.Never)
		}
		pull()
		slices.SortStableFunc(want, func(a, b item) int { return cmp.Or(cmp.Compare(a.at, b.at), a.lane-b.lane) })
		if !slices.Equal(got, want) {
			t.Fatalf("seed %d: got %v, want %v", seed, got, want)
		}
	}
}

func TestLateItemTakesThePromisedTime(t *testing.T) {
	var l Lane[string]
	var got []stream.Time
	collect := func(_ int, at stream.Time, _ string) { got = append(got, at) }
	l.Promise(5)
	if !l.Push(4, "late") || l.Push(5, "on time") {
		t.Error("lateness is misreported")
	}
	Pull([]*Lane[string]{&l}, collect)
	l.Reopen()
	l.Push(1, "of another input")
	Pull([]*Lane[string]{&l}, collect)
	if want := []stream.Time{5, 5, 1}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
