package bench

import (
	"testing"

	"github.com/needle-bgp/needle/internal/testenv"
)

func BenchmarkAnalyze(b *testing.B) {
	needle, dir := testenv.Binary(b), archiveDir(b)
	peer := bgpdump(b)
	ours := median(func() cost { return execute(b, needle, "analyze", dir) })
	figure("needle analyze", "%.1f s", ours.wall.Seconds())
	atLeast(b, "times as fast as bgpdump", peer.Seconds()/ours.wall.Seconds(), 3)
	atMost(b, "peak resident memory, MB", float64(ours.resident)/1e6, 1000)
}
