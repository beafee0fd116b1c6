package bench

import (
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/internal/testenv/kafkatest"
	"github.com/needle-bgp/needle/test/rig"
)

const tablePrefixes, tableSessions = 1_200_000, 40

// BenchmarkTable loads a large table into needle run, and restarts that.
func BenchmarkTable(b *testing.B) {
	b.Run("checkpoint", func(b *testing.B) { loadAndRestore(b, rig.New(b)) })
	b.Run("Kafka", func(b *testing.B) {
		loadAndRestore(b, rig.New(b).With(b, "NEEDLE_KAFKA_BROKERS="+kafkatest.Start(b, kafkatest.Options{}).Addr))
	})
}

func loadAndRestore(b *testing.B, s *rig.System) {
	s = s.With(b, "NEEDLE_STORE_DIR="+b.TempDir())
	addr := testenv.FreeAddr(b)
	service := s.Run("--bmp", addr).Ready()
	start := time.Now()
	for i := range tableSessions {
		if err := sendTable(connect(b, addr), peerAt(i, 64501+uint32(i)), tablePrefixes); err != nil {
			b.Fatal(err)
		}
	}
	awaitRows(b, s, "sessions", "state = 'up' AND baseline", tableSessions)
	figure("loading", "%.0f s", time.Since(start).Seconds())
	awaitRows(b, s, "sessions", fmt.Sprint("prefixes = ", tablePrefixes), tableSessions)
	atMost(b, "bytes of live heap per route", liveHeap(b, service)/(tablePrefixes*tableSessions), 34)
	figure("resident memory, MB", "%.0f", resident(service))
	service.Stop()

	start = time.Now()
	service = s.Run("--bmp", addr).Ready()
	awaitPresent(b, service)
	atMost(b, "seconds to restore", time.Since(start).Seconds(), 60)
	figure("resident memory after that, MB", "%.0f", resident(service))

	// Only a table that is whole again knows what a peer takes with it.
	p := peerAt(0, 64501)
	conn := connect(b, addr)
	if err := sendTable(conn, p, 0); err != nil {
		b.Fatal(err)
	}
	awaitRows(b, s, "sessions", "state = 'up' AND prefixes = 0", 1)
	awaitRows(b, s, "sessions", fmt.Sprint("state = 'feed_lost' AND prefixes = ", tablePrefixes), tableSessions-1)
}

func resident(s rig.Service) float64 { return s.Metric("process_resident_memory_bytes") / 1e6 }

// liveHeap waits for a whole garbage collection, which Go runs every two minutes
// at least, and returns what that found.
func liveHeap(b *testing.B, s rig.Service) float64 {
	b.Helper()
	now := float64(time.Now().Unix())
	rig.Eventually(b, func() error {
		if last := s.Metric("go_memstats_last_gc_time_seconds"); last < now {
			return fmt.Errorf("the last collection was %.0f s ago", now-last)
		}
		return nil
	})
	return s.Metric("go_gc_heap_live_bytes")
}

// awaitPresent waits until the last stage has heard from every other since now.
func awaitPresent(b *testing.B, s rig.Service) {
	b.Helper()
	now := float64(time.Now().Unix())
	rig.Eventually(b, func() error {
		if mark := s.Metric("needle_watermark_seconds", `task="alerts-0"`); mark < now {
			return fmt.Errorf("the watermark is %.0f s old", now-mark)
		}
		return nil
	})
}

// BenchmarkWeek analyses a simulated week, and its first tenth and three tenths.
func BenchmarkWeek(b *testing.B) {
	const tenth = 7 * 24 * time.Hour / 10
	files, dir, needle := make([]string, 10), b.TempDir(), testenv.Binary(b)
	for i := range files {
		files[i] = filepath.Join(dir, fmt.Sprint("updates.", i))
		writeChurn(b, files[i], time.Date(2025, 3, 3, 0, 0, 0, 0, time.UTC).Add(time.Duration(i)*tenth), tenth)
	}
	first := func(n int) entrant {
		return entrant{fmt.Sprint(n, " of 10 files"), func() cost { return execute(b, needle, append([]string{"analyze"}, files[:n]...)...) }}
	}
	costs := race(first(1), first(3), first(10))
	atMost(b, "times as long for ten times the input", costs[0].timesAsFastAs(costs[2]), 11)
	figure("peak resident memory of each, MB", "%d, %d, %d", costs[0].resident/1e6, costs[1].resident/1e6, costs[2].resident/1e6)
	atMost(b, "the week's peak over that of its first two days", float64(costs[2].resident)/float64(costs[1].resident), flat)
}

// flat allows for when the garbage collector happens to run.
const flat = 1.15

// BenchmarkFlapping has one peer withdraw and announce 10,000 of its routes, on
// new paths, at 50,000 updates a second.
func BenchmarkFlapping(b *testing.B) {
	const rate, groups, routes, tick = 50_000, 2000, 100_000, 100 * time.Millisecond
	s, addr := withShortWindows(b), testenv.FreeAddr(b)
	service := s.Run("--bmp", addr).Ready()
	p, conn := peerAt(0, 64501), connect(b, addr)
	if err := sendTable(conn, p, routes); err != nil {
		b.Fatal(err)
	}
	// The windows are full after two of these minutes.
	var peaks [5]float64
	start, sent := time.Now(), 0
	for ; time.Since(start) < time.Duration(len(peaks))*time.Minute; time.Sleep(tick) {
		peak := &peaks[min(int(time.Since(start).Minutes()), len(peaks)-1)]
		var data []byte
		for ; float64(sent*prefixesPerUpdate) < rate*time.Since(start).Seconds(); sent++ {
			if round := sent / groups; round%2 == 0 {
				data = append(data, p.Withdraw(nthGroup(sent%groups)...)...)
			} else {
				data = append(data, announce(p, sent%groups, round)...)
			}
		}
		if _, err := conn.Write(data); err != nil {
			b.Fatal(err)
		}
		*peak = max(*peak, resident(service))
	}
	atLeast(b, "updates taken a second", float64(sent*prefixesPerUpdate)/time.Since(start).Seconds(), 0.99*rate)
	atMost(b, "seconds behind at the end", behind(service, "alerts-0"), 1)
	awaitRows(b, s, "flaps", "kind = 'persistent'", groups*prefixesPerUpdate)
	figure("peak resident memory of each minute, MB", "%.0f", peaks)
	atMost(b, "the last minute's peak over the third's", peaks[4]/peaks[2], flat)
}
