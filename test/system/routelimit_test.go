package system

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/protocol/bmp/bmptest"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/test/rig"
)

func TestALeakingRouterIsHeldToTheLimitOnRoutes(t *testing.T) {
	t.Parallel()
	// Alone, a router has room for nine tenths of the limit and two thirds of the rest.
	const limit, room, leaked = 3000, 2900, 4000
	s, dir, addr := rig.New(t).With(t, fmt.Sprint("NEEDLE_MAX_ROUTES=", limit)), t.TempDir(), testenv.FreeAddr(t)
	list := filepath.Join(dir, "prefixes.yml")
	succeed(t, os.WriteFile(list, []byte("198.51.100.0/24:\n  asn: 64500\n"), 0o600))

	leak := func(peer byte, wantRefused float64) rig.Service {
		service := s.Run("--data-dir", dir, "--bmp", addr, "--watch", list).Ready()
		p := bmptest.Peer{
			Local:  bmptest.Speaker{AS: 64496, Address: netip.MustParseAddr("192.0.2.100")},
			Remote: bmptest.Speaker{AS: 64502, Address: netip.AddrFrom4([4]byte{203, 0, 113, peer})},
		}
		prefixes := make([]netip.Prefix, leaked)
		for i := range prefixes {
			prefixes[i] = netip.PrefixFrom(netip.AddrFrom4([4]byte{10, peer, byte(i >> 8), byte(i)}), 32)
		}
		conn, err := net.Dial("tcp", addr)
		succeed(t, err)
		t.Cleanup(func() { conn.Close() })
		_, err = conn.Write(slices.Concat(bmptest.Initiation("leaky"), p.Up(), p.Announce(bgp.Route{Path: []uint32{64502}, NextHop: p.Remote.Address}, prefixes...)))
		succeed(t, err)
		rig.Eventually(t, func() error {
			if refused := service.Metric("needle_refused_routes_total"); refused != wantRefused {
				return fmt.Errorf("%v routes were refused, want %v", refused, wantRefused)
			}
			return nil
		})
		return service
	}
	leak(1, leaked-room).Stop()
	service := leak(2, leaked)

	rig.DialBMP(t, addr).Announce("198.51.100.0/24", 64666)
	rig.Eventually(t, func() error {
		if s.Count("alerts", "state = 'open' AND subject = 'RIB' AND summary LIKE '%routes from leaky are refused%' AND summary NOT LIKE '%edge%'") != 1 {
			return errors.New("no single open alert blames the leaking router alone")
		}
		if s.Count("alerts", "severity = 'critical' AND summary LIKE '%64666%'") != 1 {
			return errors.New("the hijack at the other router raised no alert")
		}
		return nil
	})
	service.Stop()
}
