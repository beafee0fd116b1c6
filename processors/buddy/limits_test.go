package buddy_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/needle-bgp/needle/processors/buddy"
	"github.com/needle-bgp/needle/schemas"
)

// everythingAndVictim monitors every prefix, and has block 0 on the watch list.
func everythingAndVictim(p netip.Prefix) (bool, *schemas.Watch) {
	_, watch := watching(block(0))(p)
	return true, watch
}

const victimHijacked = "10.0.0.0/16 [666 30] 8/8"

func (w *world) expectDropped(t *testing.T, name string, want int) {
	t.Helper()
	if got := w.Dropped(name); got != want {
		t.Errorf("%s dropped %d, want %d", name, got, want)
	}
}

func TestOneChangePastTheBurst(t *testing.T) {
	cfg := buddy.DefaultConfig()
	cfg.Burst = 30
	for _, partitions := range []int{1, 3} {
		for past := range 2 {
			w := newWorld(t, cfg, partitions, everythingAndVictim)
			w.move(monitors, cfg.Burst, 20, 100)
			w.wait(5 * time.Minute)
			for i := range cfg.Burst - 1 + past {
				w.send(monitors, block(100+i), 21, 101)
			}
			w.send(monitors, block(0), 30, 666)
			w.wait(time.Minute)
			w.expect(t, victimHijacked)
			w.expectDropped(t, "buddy_burst", past*cfg.Burst*monitors)
		}
	}
}

func TestAWatchedPrefixIsNotTrainedOnABurst(t *testing.T) {
	cfg := buddy.DefaultConfig()
	cfg.Burst = 30
	for past := range 2 {
		w := newWorld(t, cfg, 1, watching(block(0)))
		w.move(monitors, cfg.Burst+past, 20, 100)
		w.wait(time.Minute)
		w.expectDropped(t, "buddy_burst_training", past*monitors)
	}
}

func TestOneChangePastTheHistory(t *testing.T) {
	cfg := buddy.DefaultConfig()
	cfg.History = 10
	for past := range 2 {
		w := newWorld(t, cfg, 3, everythingAndVictim)
		for i := range cfg.History - 1 + past {
			w.send(monitors, block(i), 20, 100)
			w.wait(time.Minute)
		}
		w.send(monitors, block(0), 30, 666)
		w.wait(time.Minute)
		w.expect(t, victimHijacked)
		w.expectDropped(t, "buddy_history", past*monitors)
	}
}

func TestHistoryNeverDropsAChangeThatAwaitsJudgement(t *testing.T) {
	cfg := buddy.DefaultConfig()
	cfg.History = 1
	w := newWorld(t, cfg, 1, everythingAndVictim)
	w.move(monitors, 4, 20, 100)
	w.wait(5 * time.Minute)
	for i := range 20 {
		if i == 10 {
			w.send(monitors, block(0), 30, 666)
		}
		w.send(monitors, block(100+i), 21, 101)
		w.wait(time.Second)
	}
	w.wait(time.Minute)
	w.expect(t, victimHijacked)
}

func TestOnePastTheGoodPathsForgetsTheOldest(t *testing.T) {
	const goodPaths = 24
	for past, want := range [][]string{nil, {"10.0.0.0/16 [1000 100] 8/8 trained"}} {
		w := newWorld(t, buddy.DefaultConfig(), 1, watching(block(0)))
		for i := range goodPaths + past {
			w.move(monitors, 4, 1000+uint32(i), 100)
			w.wait(2 * time.Minute)
		}
		w.send(monitors, block(0), 1000, 100)
		w.wait(time.Minute)
		w.expect(t, want...)
		w.expectDropped(t, "buddy_good_paths", past*monitors)
	}
}

func TestANewOriginIsAmongAVerdictsPaths(t *testing.T) {
	const shown = 5
	w := newWorld(t, buddy.DefaultConfig(), 1, watching(block(0)))
	w.move(monitors, 4, 20, 100)
	w.wait(5 * time.Minute)
	w.send(shown+1, block(0), 30, 666)
	w.send(shown, block(0), 30, 100)
	w.wait(time.Minute)
	got := w.verdicts()
	if len(got) != 1 || got[0].Buddies.Warned != shown+1 || len(got[0].Paths) != shown || !slices.Equal(got[0].Paths[0].Ases, []uint32{shown + 1, 30, 666}) {
		t.Errorf("got %v", got)
	}
}
