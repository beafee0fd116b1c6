//go:build linux

package netlab_test

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"

	"github.com/needle-bgp/needle/test/netlab"
	"github.com/needle-bgp/needle/test/rig"
)

func TestALabStartsWithOnlyALoopback(t *testing.T) {
	netlab.Run(t, func(lab *netlab.Lab) {
		if routes := lab.Node("host").IP("route"); routes != "" {
			t.Errorf("a new node has routes:\n%s", routes)
		}
		// Connecting a UDP socket looks up a route and sends nothing.
		if _, err := net.Dial("udp", "192.0.2.1:9"); !errors.Is(err, syscall.ENETUNREACH) {
			t.Errorf("the test's own route out: got %v, want none", err)
		}
	})
}

func TestPacketsFollowARouteFromBGP(t *testing.T) {
	netlab.Run(t, func(lab *netlab.Lab) {
		near, far := lab.Node("near"), lab.Node("far")
		atNear, atFar := lab.Link(near, far)
		far.Own(netip.MustParseAddr("192.0.2.1"))
		ping := func() error {
			_, err := near.Try("ping", "-c1", "-W1", "192.0.2.1")
			return err
		}
		if ping() == nil {
			t.Fatal("a ping was answered before there was a route")
		}

		far.BIRD(fmt.Sprintf(`router id 192.0.2.1;
			protocol device {}
			protocol static { ipv4; route 192.0.2.0/24 blackhole; }
			protocol bgp { local as 64501; neighbor %v as 64500; connect delay time 1; ipv4 { import none; export all; }; }`, atNear.Addr))
		router := near.FRR()
		router.Configure("router bgp 64500", "no bgp ebgp-requires-policy", fmt.Sprintf("neighbor %v remote-as 64501", atFar.Addr))
		rig.Eventually(t, ping)
		if route := router.Command("show ip route 192.0.2.1"); !strings.Contains(route, `"bgp"`) {
			t.Errorf("the route is not from BGP:\n%s", route)
		}

		far.Run("nft", "add table ip fault; add chain ip fault in { type filter hook input priority 0; }; add rule ip fault in ip protocol icmp drop")
		if ping() == nil {
			t.Error("a ping passed a filter that drops it")
		}
	})
}
