package bench

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/needle-bgp/needle/internal/bgp"
	"github.com/needle-bgp/needle/internal/bmp/bmptest"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/test/rig"
)

const (
	bmpRouters = 10
	// A full table has about this many prefixes for each set of attributes.
	prefixesPerUpdate = 5
)

// transitAt is a router's session with the provider that they all share, so that
// BorderGuard has the whole table to compare.
func transitAt(router byte) bmptest.Peer {
	return bmptest.Peer{
		Local:  bmptest.Speaker{Address: netip.AddrFrom4([4]byte{10, 255, 0, router + 1}), AS: 64500, Families: bgp.Families(bgp.IPv4)},
		Remote: bmptest.Speaker{Address: netip.AddrFrom4([4]byte{192, 0, 2, router + 1}), AS: 64501},
	}
}

func nthPrefix(i int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{20 + byte(i>>16), byte(i >> 8), byte(i), 0}), 24)
}

// fullTable is all that a router sends when it connects.
func fullTable(router byte, routes int) []byte {
	p := transitAt(router)
	data := slices.Concat(bmptest.Initiation(fmt.Sprint("r", router)), p.Up())
	for i := range uint32(routes / prefixesPerUpdate) {
		var prefixes [prefixesPerUpdate]netip.Prefix
		for j := range prefixes {
			prefixes[j] = nthPrefix(int(i)*prefixesPerUpdate + j)
		}
		route := bgp.Route{NextHop: p.Remote.Address, Path: []uint32{p.Remote.AS, 1000 + i%997, 100_000 + i%75_000}, Communities: []uint32{i}}
		data = append(data, p.Announce(route, prefixes[:]...)...)
	}
	return append(data, p.EndOfRIB(bgp.IPv4)...)
}

// BenchmarkBMP loads simulated routers into needle run, and then takes one's peer
// down. BENCH_ROUTES sets the routes of each. The event and cluster windows are
// shortened, which changes when their work is done but not how much there is.
func BenchmarkBMP(b *testing.B) {
	routes, err := strconv.Atoi(os.Getenv("BENCH_ROUTES"))
	if err != nil {
		routes = 1_000_000
	}
	routes -= routes % prefixesPerUpdate
	s := rig.New(b).With(b, "NEEDLE_STORE_DIR="+b.TempDir(),
		"NEEDLE_EVENTS_TIMEOUT=15s", "NEEDLE_EVENTS_CONVERGENCE=55s", "NEEDLE_CLUSTERS_WINDOW=25s")
	addr := testenv.FreeAddr(b)
	service := s.Run("--bmp", addr).Ready()
	var tables [bmpRouters][]byte
	var conns [bmpRouters]net.Conn
	for i := range tables {
		tables[i] = fullTable(byte(i), routes)
	}
	reached := func(table, where string, want int) func() error {
		return func() error {
			if n := s.Count(table, where); n < want {
				return fmt.Errorf("%d of %d rows of %s have %s", n, want, table, where)
			}
			return nil
		}
	}

	start := time.Now()
	var sending errgroup.Group
	for i := range conns {
		if conns[i], err = net.Dial("tcp", addr); err != nil {
			b.Fatal(err)
		}
		defer conns[i].Close()
		sending.Go(func() error {
			_, err := conns[i].Write(tables[i])
			return err
		})
	}
	if err := sending.Wait(); err != nil {
		b.Fatal(err)
	}
	rig.Eventually(b, reached("sessions", "state = 'up' AND baseline", bmpRouters))
	atMost(b, fmt.Sprintf("seconds to load %d routers with %d routes each", bmpRouters, routes), time.Since(start).Seconds(), 60)

	// The load is followed by a checkpoint and a comparison of the whole table.
	settled := time.Now().Add(25 * time.Second)
	worstDelay(b, "in the 25 s after loading", service, conns[1], func() bool { return time.Now().After(settled) })
	rig.Eventually(b, reached("sessions", fmt.Sprint("prefixes = ", routes), bmpRouters))
	figure("resident memory after loading, MB", "%.0f", service.Metric("process_resident_memory_bytes")/1e6)

	if _, err := conns[0].Write(transitAt(0).Down(4)); err != nil {
		b.Fatal(err)
	}
	written := func(topic string) float64 {
		return service.Metric("needle_records_written_total", `topic="`+topic+`"`)
	}
	down := time.Now()
	var worst float64
	for _, phase := range []struct {
		name string
		over func() bool
	}{
		{"while the routes are withdrawn", func() bool { return time.Since(down) > 14*time.Second }},
		{"while their events close", func() bool { return written("events") >= float64(routes) }},
		// The last 12 s hold the checkpoint after the incident.
		{"while those cluster", func() bool { return written("incidents") > 0 && time.Since(down) > 92*time.Second }},
	} {
		worst = max(worst, worstDelay(b, phase.name, service, conns[1], phase.over))
	}
	rig.Eventually(b, reached("incidents", fmt.Sprint("kind = 'session_reset' AND prefixes = ", routes), 1))
	figure("resident memory at the end, MB", "%.0f", service.Metric("process_resident_memory_bytes")/1e6)
	atMost(b, "seconds that a peer down delays other routers' updates", worst, 1)
}

// worstDelay returns the most seconds that an update waits to be applied to the
// routing table until over is true, and prints it beside the wait for the last
// stage. Meanwhile router 1 sends statistics, which stand in line like updates
// but change no route.
func worstDelay(b *testing.B, when string, service rig.Service, conn net.Conn, over func() bool) (updates float64) {
	b.Helper()
	behind := func(task string) float64 {
		watermark := service.Metric("needle_watermark_seconds", `task="`+task+`"`)
		return float64(time.Now().UnixMicro())/1e6 - watermark
	}
	var alerts float64
	for deadline := time.Now().Add(rig.Patience); !over(); time.Sleep(50 * time.Millisecond) {
		if _, err := conn.Write(transitAt(1).Statistics(0)); err != nil || time.Now().After(deadline) {
			b.Fatalf("gave up waiting; the last write returned %v", err)
		}
		updates, alerts = max(updates, behind("tracker-0")), max(alerts, behind("alerts-0"))
	}
	figure("worst delay "+when, "%.2f s for updates, %.2f s for alerts", updates, alerts)
	return updates
}
