package bins_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

var usual, other = scenario.Path(64510, scenario.OriginAS), scenario.Path(64511, scenario.OriginAS)

// counters lists a bin's counters that are not zero.
func counters(bin *schemas.Bin) string {
	var parts []string
	for i, name := range schemas.CounterNames() {
		if n := *bin.Counters()[i]; n > 0 {
			parts = append(parts, fmt.Sprint(name, "=", n))
		}
	}
	return strings.Join(parts, " ")
}

// Each step has a minute of its own, and sends one message that spans the partitions.
func TestEachUpdateIsComparedWithTheOneBefore(t *testing.T) {
	tagged := usual
	tagged.Communities = []uint32{1}
	const announced, withdrawn = "updates=1 announcements=10", "updates=1 withdrawals=10"
	steps := []struct {
		route *scenario.Route // nil to withdraw
		want  string
	}{
		{nil, withdrawn},
		{&usual, announced},
		{&usual, announced + " aa_dup1=10"},
		{&tagged, announced + " aa_dup2=10"},
		{&other, announced + " aa_diff=10"},
		{nil, withdrawn + " aw=10"},
		{nil, withdrawn + " ww_dup=10"},
		{&other, announced + " wa_dup=10"},
		{nil, withdrawn + " aw=10"},
		{&usual, announced + " wa_diff=10"},
	}
	n := scenario.NewCollector(t, 1)
	for _, step := range steps {
		if step.route == nil {
			n.All().WithdrawAll(scenario.Prefixes(0, 10)...)
		} else {
			n.All().AnnounceAll(step.route.For(0, 10))
		}
		n.Wait(time.Minute)
	}
	bins := streamtest.Output(n.Finish(), topics.Bins)
	if len(bins) != len(steps) {
		t.Fatalf("got %d bins for %d minutes", len(bins), len(steps))
	}
	for i, step := range steps {
		if got := counters(bins[i]); got != step.want {
			t.Errorf("minute %d: got %s, want %s", i, got, step.want)
		}
	}
}

func TestABinIsOneSessionAndOneMinute(t *testing.T) {
	n := scenario.NewCollector(t, 2)
	n.All().Dump(usual.For(0, 10))
	n.All().AnnounceAll(other.For(0, 1))
	n.Wait(time.Minute - time.Microsecond)
	n.At(0).AnnounceAll(other.For(1, 3))
	n.Wait(time.Microsecond)
	n.At(0).AnnounceAll(other.For(3, 7))
	scenario.Expect(t, streamtest.Output(n.Finish(), topics.Bins), func(b *schemas.Bin) string {
		return fmt.Sprint(b.Session.Peer, " at ", stream.Time(b.Minute).Sub(scenario.Epoch), ": ", b.Announcements)
	}, "1 × 192.0.2.1 at 0s: 3", "1 × 192.0.2.2 at 0s: 1", "1 × 192.0.2.1 at 1m0s: 4")
}

func TestTableTransferNeedsEveryThreshold(t *testing.T) {
	for name, c := range map[string]struct {
		table, duplicates, changes int
		want                       bool
	}{
		"at all three thresholds":     {200, 20, 5, true},
		"too few duplicates":          {100, 19, 0, false},
		"too little of the table":     {201, 20, 0, false},
		"too many changes among them": {200, 20, 6, false},
	} {
		t.Run(name, func(t *testing.T) {
			n := scenario.NewCollector(t, 1)
			n.Config.Bins.TransferDuplicates = 20
			n.All().Dump(usual.For(0, c.table))
			n.Wait(time.Hour)
			n.All().AnnounceAll(usual.For(0, c.duplicates))
			if c.changes > 0 {
				n.All().AnnounceAll(other.For(50, 50+c.changes))
			}
			if bins := streamtest.Output(n.Finish(), topics.Bins); len(bins) != 1 || bins[0].TableTransfer != c.want {
				t.Errorf("got %v", bins)
			}
		})
	}
}

// BMP says when a session restarts, so there is nothing to guess from duplicates.
func TestDuplicatesOverBMPAreNoTableTransfer(t *testing.T) {
	n := scenario.NewDualHomed(t, 20)
	n.Config.Bins.TransferDuplicates = 20
	n.Announce(scenario.FraPeer, scenario.FraPeer.Route(2).For(0, 20))
	if bins := streamtest.Output(n.Finish(), topics.Bins); len(bins) != 1 || bins[0].AaDup1 != 20 || bins[0].TableTransfer {
		t.Errorf("got %v", bins)
	}
}
