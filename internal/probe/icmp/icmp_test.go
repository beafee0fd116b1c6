//go:build linux

package icmp

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/needle-bgp/needle/test/netlab"
)

// chain joins the lab's home to three nodes in a row. Node i answers from
// 198.18.i.2 and 2001:db8:i::2.
func chain(lab *netlab.Lab) []*netlab.Node {
	nodes := []*netlab.Node{lab.Home}
	for i := 1; i <= 3; i++ {
		near, far := nodes[i-1], lab.Node(fmt.Sprint("hop", i))
		far.Run("sh", "-ec", "cd /proc/sys/net; echo 1 >ipv6/conf/all/forwarding; echo 0 >ipv4/icmp_ratelimit; echo 0 >ipv6/icmp/ratelimit")
		near.IP("link", "add", "name", "down", "type", "veth", "peer", "name", "back", "netns", far.Name)
		near.Run("sh", "-ec", fmt.Sprintf(`ip link set dev down up
			ip address add 198.18.%d.1/24 dev down; ip address add 2001:db8:%[1]d::1/64 dev down nodad
			ip route add 198.18.0.0/16 via 198.18.%[1]d.2; ip route add 2001:db8::/32 via 2001:db8:%[1]d::2`, i))
		far.Run("sh", "-ec", fmt.Sprintf(`ip link set dev back up
			ip address add 198.18.%d.2/24 dev back; ip address add 2001:db8:%[1]d::2/64 dev back nodad`, i))
		if i > 1 {
			far.Run("sh", "-ec", fmt.Sprintf("ip route add 198.18.1.0/24 via 198.18.%d.1; ip route add 2001:db8:1::/64 via 2001:db8:%[1]d::1", i))
		}
		nodes = append(nodes, far)
	}
	return nodes
}

func open(t *testing.T, cfg Config) *Prober {
	t.Helper()
	p, err := Open(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := p.Close(); err != nil {
			t.Error(err)
		}
	})
	return p
}

func describe(hops ...Answer) string {
	var words []string
	for _, hop := range hops {
		if hop.Kind == Silent {
			words = append(words, "*")
		} else {
			words = append(words, hop.From.String()+map[Kind]string{Unreachable: "!", Echoed: "."}[hop.Kind])
		}
	}
	return strings.Join(words, " ")
}

func TestProbesThroughRouters(t *testing.T) {
	t.Parallel()
	netlab.Run(t, func(lab *netlab.Lab) {
		nodes := chain(lab)
		p := open(t, Config{Rate: 200, Timeout: time.Second, Attempts: 2, MaxHops: 8, Gap: 2})
		// Traceroutes that run at once must not take each other's answers or TTLs.
		expect := func(paths map[string]string) {
			var all sync.WaitGroup
			for target, want := range paths {
				all.Go(func() {
					if hops, err := p.Traceroute(t.Context(), netip.MustParseAddr(target)); err != nil || describe(hops...) != want {
						t.Errorf("to %s: got %s, %v; want %s", target, describe(hops...), err, want)
					}
				})
			}
			all.Wait()
		}
		for _, target := range []netip.Addr{netip.MustParseAddr("198.18.3.2"), netip.MustParseAddr("2001:db8:3::2")} {
			var got Answer
			for attempt := 0; attempt < 20 && got.Kind != Echoed; attempt++ { // Neighbour discovery takes a moment.
				got, _ = p.Ping(t.Context(), target)
			}
			if got.Kind != Echoed || got.From != target || got.RTT <= 0 {
				t.Fatalf("pinging %v: got %+v", target, got)
			}
		}

		nodes[2].Run("sh", "-ec", `ip route add blackhole 198.18.8.0/24; ip route add blackhole 2001:db8:8::/64
			ip route add prohibit 198.18.9.0/24; ip route add prohibit 2001:db8:9::/64`)
		// The first router lists the flow identifiers that a load balancer would see.
		nodes[1].Run("nft", `add table inet flows
			add set inet flows v4 { typeof icmp checksum; flags dynamic; }
			add set inet flows v6 { typeof icmpv6 checksum . ip6 flowlabel; flags dynamic; }
			add chain inet flows seen { type filter hook prerouting priority 0; }
			add rule inet flows seen ip daddr 198.18.3.2 icmp type echo-request add @v4 { icmp checksum }
			add rule inet flows seen ip6 daddr 2001:db8:3::2 icmpv6 type echo-request add @v6 { icmpv6 checksum . ip6 flowlabel }`)
		expect(map[string]string{
			"198.18.3.2":        "198.18.1.2 198.18.2.2 198.18.3.2.",
			"::ffff:198.18.2.2": "198.18.1.2 198.18.2.2.",
			"198.18.8.1":        "198.18.1.2 * *",
			"198.18.9.1":        "198.18.1.2 198.18.2.2!",
			"2001:db8:3::2":     "2001:db8:1::2 2001:db8:2::2 2001:db8:3::2.",
			"2001:db8:8::1":     "2001:db8:1::2 * *",
			"2001:db8:9::1":     "2001:db8:1::2 2001:db8:2::2!",
		})

		nodes[2].Run("nft", `add table inet quiet
			add chain inet quiet out { type filter hook output priority 0; }
			add rule inet quiet out icmp type time-exceeded drop
			add rule inet quiet out icmpv6 type time-exceeded drop`)
		expect(map[string]string{"198.18.3.2": "198.18.1.2 * 198.18.3.2.", "2001:db8:3::2": "2001:db8:1::2 * 2001:db8:3::2."})

		for _, set := range []string{"v4", "v6"} {
			_, flows, found := strings.Cut(nodes[1].Run("nft", "list set inet flows "+set), "elements")
			if !found || strings.Contains(flows, ",") {
				t.Errorf("want one flow over %s, got %q", set, flows)
			}
		}
		if _, err := p.Ping(t.Context(), netip.MustParseAddr("192.0.2.1")); !errors.Is(err, unix.ENETUNREACH) {
			t.Errorf("with no route: got %v", err)
		}
	})
}

func TestRateIsSharedByAllProbes(t *testing.T) {
	t.Parallel()
	netlab.Run(t, func(*netlab.Lab) {
		const rate, packets = 40, 20
		start := time.Now()
		p := open(t, Config{Rate: rate, Timeout: 30 * time.Second, Attempts: 1, MaxHops: 1, Gap: 1})
		var all sync.WaitGroup
		for i := range packets {
			all.Go(func() {
				target := []netip.Addr{netip.IPv6Loopback(), netip.MustParseAddr("127.0.0.1")}[i%2]
				if got, err := p.Ping(t.Context(), target); err != nil || got.Kind != Echoed {
					t.Errorf("pinging %v: got %+v, %v", target, got, err)
				}
			})
		}
		all.Wait()
		if took := time.Since(start); took < packets*time.Second/rate {
			t.Errorf("%d packets took only %v", packets, took)
		}
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		if _, err := p.Traceroute(ctx, netip.IPv6Loopback()); !errors.Is(err, context.Canceled) {
			t.Errorf("after the context ended: got %v", err)
		}
	})
}

func TestOpenNamesTheMissingCapability(t *testing.T) {
	runtime.LockOSThread() // Capabilities are the thread's, and it ends with the test.
	if err := unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &new([2]unix.CapUserData)[0]); err != nil {
		t.Fatal(err)
	}
	if _, err := Open(DefaultConfig()); err == nil || !strings.Contains(err.Error(), "CAP_NET_RAW") {
		t.Errorf("got %v", err)
	}
}
