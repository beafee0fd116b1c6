package intercept

import (
	"slices"
	"testing"
)

func TestThresholds(t *testing.T) {
	// Of 15 ASes that paths enter, 3 are rich: the mean is 50, the median 20.
	before := graph{1: {120, 0}, 2: {20, 20}, 3: {10, 10}, 99: {0, 1}}
	for as := uint32(4); as <= 15; as++ {
		before[as] = degree{1, 1}
	}
	after := graph{2: {69, 69}, 3: {60, 60}, 4: {11, 11}, 5: {10, 10}, 6: {11, 10}, 100: {10, 10}}
	for threshold, want := range map[string][]uint32{"mean": {3, 4, 100}, "median": {2, 3, 4, 100}} {
		cfg := DefaultConfig()
		cfg.Threshold = threshold
		if up, sinks := upstarts(cfg, before, after); !slices.Equal(up, want) || !slices.Equal(sinks, []uint32{6}) {
			t.Errorf("%s: got upstarts %v and sinks %v", threshold, up, sinks)
		}
	}
}

func TestLoopsCountOnceWithSuppression(t *testing.T) {
	for once, want := range map[bool]degree{true: {1, 1}, false: {2, 2}} {
		g := graph{}
		if g.add([]uint32{1, 2, 3, 2, 3, silent}, once, nil); g[2] != want || g[1] != (degree{0, 1}) {
			t.Errorf("once %v: got %v", once, g)
		}
	}
}

func TestHidden(t *testing.T) {
	for _, c := range []struct {
		other []uint32
		want  bool
	}{
		{[]uint32{1, 0, 0, 4}, true},
		{[]uint32{1, 0, 3, 4}, true},
		{[]uint32{1, 0, 0, 0}, true},
		{[]uint32{1, 0, 4}, false},
		{[]uint32{1, 4}, false},
		{[]uint32{1, 0, 9, 0, 4}, false},
		{[]uint32{4, 0, 0, 1}, false},
		{nil, false},
	} {
		if got := hidden([]uint32{1, 2, 3, 4}, 1, c.other); got != c.want {
			t.Errorf("in %v: got %v", c.other, got)
		}
	}
}

func TestALongSilenceCannotExcuseAnyNumberOfNewASes(t *testing.T) {
	const longest = 8
	before := append(withGap([]uint32{1}, longest+1), 2)
	for past := range uint32(2) {
		path := []uint32{1}
		for i := range longest + past {
			path = append(path, 100+i)
		}
		if got := hidden(append(path, 2), 1, before); got != (past == 0) {
			t.Errorf("%d past the cap: hidden is %v", past, got)
		}
	}
}
