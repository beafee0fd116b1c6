package bgpfeed

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/base/confval"
	"github.com/needle-bgp/needle/internal/input/feed/feedtest"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/schemas"
)

const birdConfig = `
log stderr all;
router id 192.0.2.1;
protocol device {}
protocol static many { ipv4; %s }
protocol static second { ipv4; route 10.0.0.0/24 unreachable; }
protocol static six { ipv6; route 2001:db8::/32 blackhole; }
protocol bgp needle {
	local 127.0.0.1 port %d as %d;
	neighbor 127.0.0.2 port %d as 4200000000;
	strict bind; multihop; connect delay time 1; enable extended messages; %s
	ipv4 { import all; export all; add paths tx; next hop address 192.0.2.1; };
	ipv6 { import all; export all; next hop address 2001:db8::1; };
}
`

// startBIRD runs a router, and returns a way to give it commands.
func startBIRD(t *testing.T, config string) func(command string) string {
	bird, birdc := testenv.Tool(t, "bird"), testenv.Tool(t, "birdc")
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "bird.conf"), []byte(config), 0o600); err != nil {
		t.Fatal(err)
	}
	router := exec.CommandContext(t.Context(), bird, "-f", "-c", "bird.conf", "-s", "socket")
	router.Dir, router.Stderr = dir, t.Output()
	if err := router.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = router.Wait() })
	return func(command string) string {
		client := exec.Command(birdc, "-s", "socket", command)
		client.Dir = dir
		return string(must(client.CombinedOutput()))
	}
}

// table replays records, and counts them by kind.
func table(records []feedtest.Record) (routes map[string]bool, kinds map[schemas.UpdateKind]int) {
	routes, kinds = map[string]bool{}, map[schemas.UpdateKind]int{}
	for _, record := range records {
		u := record.Value.(*schemas.Update)
		kinds[u.Kind]++
		list := announced(u)
		list.Data = u.Withdrawn
		for prefix, id := range list.All() {
			delete(routes, fmt.Sprint(prefix, id))
		}
		for prefix, id := range announced(u).All() {
			routes[fmt.Sprint(prefix, id)] = true
		}
	}
	return routes, kinds
}

func TestWithBIRD(t *testing.T) {
	t.Parallel()
	for label, peer := range map[string]struct {
		as       uint32
		password string
	}{"iBGP": {as: ourAS}, "eBGP": {as: 64501}, "MD5": {as: ourAS, password: "sesame"}} {
		t.Run(label, func(t *testing.T) {
			c, port, options := testConfig(), freePort(), ""
			c.Listen, c.Peers = fmt.Sprint("127.0.0.2:", port), []Peer{{Address: network("127.0.0.0/24"), ASN: peer.as}}
			if peer.password != "" {
				c.Password, options = confval.NewSecret(peer.password), fmt.Sprintf("password %q;", peer.password)
			}
			probe, err := c.listen(t.Context())
			if errors.Is(err, syscall.ENOPROTOOPT) || errors.Is(err, syscall.EADDRNOTAVAIL) {
				testenv.Missing(t, "needs TCP MD5 and a second loopback address: %v", err)
			}
			must(probe, err).Close()
			r := feedtest.Start(t, New(c, "here"))
			if peer.password != "" {
				if conn, err := net.DialTimeout("tcp", c.Listen, 200*time.Millisecond); err == nil {
					conn.Close()
					t.Error("connected without the password")
				}
			}

			const many = 3000
			var static strings.Builder
			for i := range many {
				fmt.Fprintf(&static, "route 10.%d.%d.0/24 blackhole;\n", i>>8, i&0xff)
			}
			birdc := startBIRD(t, fmt.Sprintf(birdConfig, &static, freePort(), peer.as, port, options))
			until := func(kind schemas.UpdateKind, n int) []feedtest.Record {
				return r.Until(kind.String(), func(all []feedtest.Record) bool { _, kinds := table(all); return kinds[kind] == n })
			}

			records := until(schemas.UpdateKind_UPDATE_KIND_END_OF_RIB, 2)
			routes, _ := table(records)
			if len(routes) != many+2 || !routes["2001:db8::/32 0"] {
				t.Errorf("got %d routes, want %d with a second path and an IPv6 route", len(routes), many+2)
			}
			want := &schemas.Session{
				Source: "monitor", Peer: "127.0.0.1", PeerAs: peer.as, PeerId: "192.0.2.1", LocalAs: ourAS, LocalId: "192.0.2.10",
				LocalAddress: "127.0.0.2", Families: []schemas.Family{schemas.Family_FAMILY_IPV4, schemas.Family_FAMILY_IPV6},
			}
			if got := records[1].Value.(*schemas.Update).Session; !proto.Equal(got, want) {
				t.Errorf("got %v, want %v", got, want)
			}

			birdc("disable many")
			birdc("disable second")
			r.Until("withdrawals", func(all []feedtest.Record) bool {
				routes, _ := table(all)
				return maps.Equal(routes, map[string]bool{"2001:db8::/32 0": true})
			})
			state := birdc("show protocols all needle")
			if n := len(regexp.MustCompile(`Import (updates|withdraws): +0 `).FindAllString(state, -1)); n != 4 {
				t.Errorf("BIRD should have received nothing in either family:\n%s", state)
			}

			birdc(`disable needle "moving racks"`)
			records = until(schemas.UpdateKind_UPDATE_KIND_FEED_DOWN, 1)
			if reason := records[len(records)-1].Value.(*schemas.Update).Detail.Reason; !strings.HasSuffix(reason, `shutdown) "moving racks"`) {
				t.Errorf("the feed went down with %q", reason)
			}
		})
	}
}
