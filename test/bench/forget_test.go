package bench

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/app/pipeline"
	"github.com/needle-bgp/needle/internal/base/checkpoint"
	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/stream/local"
)

// BenchmarkForgetting watches every prefix for 300 simulated days. Each day, 10,000
// new prefixes from as many new origins are announced, and withdrawn an hour later.
// BENCH_DAILY sets another number. With far fewer, the checkpoint file misses its
// target, because 30 days are then too few to fill it to its first compaction.
func BenchmarkForgetting(b *testing.B) {
	const month, days, batches = 30, 300, 10
	daily := 10_000
	if n, err := strconv.Atoi(os.Getenv("BENCH_DAILY")); err == nil {
		daily = n
	}
	n := scenario.NewCollector(b, 2)
	n.Config = config.Default()
	n.Config.Anomalies.All = true
	n.All().Dump(scenario.Path(64501, 64510).For(0, 1000))
	s := startSimulation(b, pipeline.WithTraceroutes(n.Config))

	var count uint32
	var peak, first footprint
	for day := 1; day <= days; day++ {
		for range batches {
			prefixes := make([]netip.Prefix, daily/batches)
			for i := range prefixes {
				count++
				prefixes[i] = netip.PrefixFrom(netip.AddrFrom4([4]byte{30 + byte(count>>16), byte(count >> 8), byte(count), 0}), 24)
				n.All().AnnounceAll(scenario.Path(64501, 100_000+count).To(prefixes[i]))
			}
			n.Wait(time.Hour)
			n.All().WithdrawAll(prefixes...)
			n.Wait(24*time.Hour/batches - time.Hour)
		}
		peak.file = max(peak.file, s.play(n.Records))
		n.Records = nil
		if day%10 == 0 {
			peak.heap, peak.state = max(peak.heap, collectedHeap()), max(peak.state, s.savedState())
			figure(fmt.Sprint("peaks by day ", day, ", MB"), "heap %.1f, saved state %.1f, checkpoint file %.1f", peak.heap/1e6, peak.state/1e6, peak.file/1e6)
		}
		if day == month {
			first = peak
		}
	}
	atMost(b, "times the memory for ten times the days", peak.heap/first.heap, 1.5)
	atMost(b, "times the saved state for ten times the days", peak.state/first.state, 1.5)
	atMost(b, "times the checkpoint file for ten times the days", peak.file/first.file, 1.5)
}

// footprint is in bytes. The checkpoint file holds the state compressed, and also
// old values until it is next compacted.
type footprint struct{ heap, state, file float64 }

func collectedHeap() float64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// simulation runs all the stages in this process, on simulated time, with a
// checkpoint file.
type simulation struct {
	b       *testing.B
	runtime *local.Runtime
	path    string
	file    *checkpoint.File
}

func startSimulation(b *testing.B, cfg config.Config) *simulation {
	s := &simulation{b: b, runtime: local.New(pipeline.Graph(cfg), local.Options{Durable: true}), path: filepath.Join(b.TempDir(), "checkpoint")}
	file, _, err := checkpoint.Open(s.path)
	s.must(err)
	s.file = file
	b.Cleanup(func() { s.must(s.file.Close()) })
	return s
}

func (s *simulation) must(err error) {
	s.b.Helper()
	if err != nil {
		s.b.Fatal(err)
	}
}

// play applies some records, writes a checkpoint, and returns the size of the file.
func (s *simulation) play(records []scenario.Record) float64 {
	for _, r := range records {
		s.must(s.runtime.Push(r.Topic, r.At, r.Value))
	}
	segment := checkpoint.NewSegment()
	s.must(s.runtime.Save(segment.Put))
	s.must(s.file.Write(segment))
	info, err := os.Stat(s.path)
	s.must(err)
	return float64(info.Size())
}

// savedState opens the checkpoint again, and returns the size of its keys and values.
func (s *simulation) savedState() (size float64) {
	s.must(s.file.Close())
	file, saved, err := checkpoint.Open(s.path)
	s.must(err)
	s.file = file
	for key, value := range saved {
		size += float64(len(key) + len(value))
	}
	return size
}
