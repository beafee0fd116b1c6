package system

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/protocol/bmp/bmptest"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/test/rig"
)

// borderRouter has the same prefixes from a peer and, with longer paths, from a
// transit provider.
type borderRouter struct {
	peer, transit bmptest.Peer
	table         []netip.Prefix
	// dropped is how many prefixes the peer has stopped announcing.
	dropped int
}

func newBorderRouter() *borderRouter {
	local := bmptest.Speaker{Address: netip.MustParseAddr("10.255.0.1"), AS: 64500, Families: bgp.Families(bgp.IPv4)}
	r := &borderRouter{
		peer:    bmptest.Peer{Local: local, Remote: bmptest.Speaker{Address: netip.MustParseAddr("192.0.2.1"), AS: 64501}},
		transit: bmptest.Peer{Local: local, Remote: bmptest.Speaker{Address: netip.MustParseAddr("192.0.2.2"), AS: 64502}},
	}
	for i := range 2000 {
		r.table = append(r.table, netip.PrefixFrom(netip.AddrFrom4([4]byte{20, byte(i), byte(i >> 8), 0}), 24))
	}
	return r
}

// connect sends the router's tables.
func (r *borderRouter) connect(t *testing.T, addr string) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	table := func(p bmptest.Peer, prefixes []netip.Prefix, path ...uint32) []byte {
		return slices.Concat(p.Up(), p.Announce(bgp.Route{NextHop: p.Remote.Address, Path: path}, prefixes...), p.EndOfRIB(bgp.IPv4))
	}
	_, err = conn.Write(slices.Concat(bmptest.Initiation("fra"),
		table(r.peer, r.table[r.dropped:], 64501, 64520), table(r.transit, r.table, 64502, 64510, 64520)))
	if err != nil {
		t.Fatal(err)
	}
	return conn
}

func TestInterruptionsShowOnlyWhatChanged(t *testing.T) {
	t.Parallel()
	const resend = 3 * time.Second
	dir, addr, router := t.TempDir(), testenv.FreeAddr(t), newBorderRouter()
	s := rig.New(t).With(t, "NEEDLE_STORE_DIR="+dir, "NEEDLE_CHECKPOINT=1s", "NEEDLE_EVENTS_RESEND="+resend.String(),
		"NEEDLE_EVENTS_TIMEOUT=1s", "NEEDLE_EVENTS_CONVERGENCE=1s", "NEEDLE_CLUSTERS_WINDOW=1s", "NEEDLE_INCIDENTS_GAP=0s")
	await := func(want, query string) {
		t.Helper()
		rig.Eventually(t, func() error {
			if got := fmt.Sprint(s.Rows("%s", query)); got != want {
				return fmt.Errorf("%s gives %s, want %s", query, got, want)
			}
			return nil
		})
	}
	service := s.Run("--bmp", addr).Ready()
	conn := router.connect(t, addr)
	await("[[2]]", "SELECT count() FROM sessions WHERE state = 'up'")

	restart := func(stop func()) {
		stop()
		service = s.Run("--bmp", addr).Ready()
	}
	var changes [][]int
	for i, interrupt := range []func(){
		func() { restart(service.Stop) },
		func() { awaitCheckpoint(t, dir); restart(service.Kill) },
		func() { _ = conn.Close() },
	} {
		interrupt()
		await("[[2]]", "SELECT count() FROM sessions WHERE state = 'feed_lost'")
		time.Sleep(resend + time.Second) // for anything that would wrongly sweep the routes
		router.dropped += 10 * (i + 1)
		conn = router.connect(t, addr)
		changes = append(changes, []int{10 * (i + 1), 64501})
		await(fmt.Sprint(changes), "SELECT prefixes, causes.from_as[1] FROM incidents ORDER BY start")
	}
	time.Sleep(resend + 3*time.Second)
	service.Stop()
	await(fmt.Sprint(changes), "SELECT prefixes, causes.from_as[1] FROM incidents ORDER BY start")
	await(fmt.Sprintf("[[single_external %d]]", router.dropped), "SELECT category, count() FROM events GROUP BY category")
}

// awaitCheckpoint returns once a checkpoint holds all that has been stored. One
// is whole only when the next has begun.
func awaitCheckpoint(t *testing.T, dir string) {
	t.Helper()
	sizes := map[int64]bool{}
	rig.Eventually(t, func() error {
		info, err := os.Stat(filepath.Join(dir, "checkpoints", "live.state"))
		if err != nil {
			return err
		}
		if sizes[info.Size()] = true; len(sizes) < 3 {
			return fmt.Errorf("the checkpoint stays at %d bytes", info.Size())
		}
		return nil
	})
}
