//go:build linux

package agentrpc

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/base/confval"
	"github.com/needle-bgp/needle/internal/probe/icmp"
	"github.com/needle-bgp/needle/internal/probe/lifeguard"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/internal/testenv/certtest"
	"github.com/needle-bgp/needle/test/netlab"
	"github.com/needle-bgp/needle/test/rig"
)

var (
	oslo, lima, sentinel = addr("198.18.1.1"), addr("198.18.9.1"), addr("198.18.9.2")
	// unlisted is an address of the agents' machine that their settings do not name.
	unlisted          = addr("198.18.9.3")
	hop, hopBack      = addr("198.18.1.2"), addr("198.18.2.1")
	target, bystander = addr("198.18.2.2"), addr("198.18.2.3")
	lima6, target6    = addr("2001:db8:9::1"), addr("2001:db8:2::2")
)

func addr(text string) netip.Addr { return netip.MustParseAddr(text) }

func secretFile(t *testing.T) confval.Path {
	t.Helper()
	path := filepath.Join(t.TempDir(), "secret")
	if err := os.WriteFile(path, []byte(rand.Text()), 0o600); err != nil {
		t.Fatal(err)
	}
	return confval.Path(path)
}

// world is the lab's home, where all agents run, a router, and the target's machine.
type world struct {
	t       *testing.T
	router  *netlab.Node
	peerKey confval.Path
}

func inWorld(t *testing.T, test func(w world)) {
	t.Parallel()
	netlab.Run(t, func(lab *netlab.Lab) {
		router, far := lab.Node("router"), lab.Node("far")
		lab.Home.Run("sh", "-ec", `ip link add name down type veth peer name back netns router; ip link set dev down up
			ip address add 198.18.1.1/24 dev down; ip address add 2001:db8:1::1/64 dev down nodad
			for a in 198.18.9.1 198.18.9.2 198.18.9.3; do ip address add $a dev lo; done; ip address add 2001:db8:9::1 dev lo nodad
			ip route add 198.18.2.0/24 via 198.18.1.2; ip route add 2001:db8:2::/64 via 2001:db8:1::2`)
		router.Run("sh", "-ec", `cd /proc/sys/net; echo 1 >ipv6/conf/all/forwarding; echo 0 >ipv4/icmp_ratelimit
			ip link add name down type veth peer name back netns far; ip link set dev down up; ip link set dev back up
			ip address add 198.18.1.2/24 dev back; ip address add 2001:db8:1::2/64 dev back nodad
			ip address add 198.18.2.1/24 dev down; ip address add 2001:db8:2::1/64 dev down nodad
			ip route add 198.18.9.0/24 via 198.18.1.1; ip route add 2001:db8:9::/64 via 2001:db8:1::1`)
		far.Run("sh", "-ec", `ip link set dev back up; ip address add 198.18.2.2/24 dev back; ip address add 198.18.2.3/24 dev back
			ip address add 2001:db8:2::2/64 dev back nodad; ip route add 198.18.0.0/16 via 198.18.2.1; ip route add 2001:db8::/32 via 2001:db8:2::1`)
		router.Run("nft", `add table inet t; add counter inet t sent
			add chain inet t seen { type filter hook prerouting priority 0; }
			add rule inet t seen icmp type echo-request counter name sent`)
		test(world{t, router, secretFile(t)})
	})
}

const rate = 50

// agent starts one, over TLS, and returns how to reach it.
func (w world) agent(name string, address netip.Addr, change func(*Config), targets ...netip.Addr) Endpoint {
	t := w.t
	certs, _ := certtest.New(t)
	cfg := DefaultConfig()
	cfg.Listen, cfg.TokenFile, cfg.TLS = testenv.FreeAddr(t), secretFile(t), Certificate{certs.Cert, certs.Key}
	cfg.Peers, cfg.Sentinel, cfg.PeerKeyFile = []netip.Addr{oslo, lima, lima6}, sentinel, w.peerKey
	if change != nil {
		change(&cfg)
	}
	server, err := NewServer(cfg, targets, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	p, err := icmp.Open(icmp.Config{Rate: rate, Timeout: 2 * time.Second, Attempts: 1, MaxHops: 4, Gap: 1})
	if err != nil {
		t.Fatal(err)
	}
	var serving sync.WaitGroup
	t.Cleanup(serving.Wait)
	serving.Go(func() {
		defer p.Close()
		if err := server.Serve(t.Context(), p); err != nil {
			t.Error(err)
		}
	})
	rig.Eventually(t, func() error {
		conn, err := net.Dial("tcp", cfg.Listen)
		if err != nil {
			return err
		}
		return conn.Close()
	})
	return Endpoint{Name: name, URL: "https://" + cfg.Listen, TokenFile: cfg.TokenFile, CA: certs.CA, Address: address}
}

func (w world) client(agents ...Endpoint) *client {
	c, err := NewClient(agents)
	if err != nil {
		w.t.Fatal(err)
	}
	return c.(*client)
}

func (w world) pings(c *client, p lifeguard.Probe, want bool) {
	w.t.Helper()
	if got, err := c.Ping(w.t.Context(), p); got != want || err != nil {
		w.t.Errorf("%+v: answered is %v, %v", p, got, err)
	}
}

func (w world) traces(c *client, p lifeguard.Probe, want ...netip.Addr) {
	w.t.Helper()
	got, err := c.Traceroute(w.t.Context(), p)
	if err != nil || !slices.Equal(got.Hops, want) || got.Packets != len(want) || got.Reached != (want[len(want)-1] == p.To) {
		w.t.Errorf("%+v: got %+v, %v; want %v", p, got, err, want)
	}
}

// refuses also checks that the router saw no packet.
func (w world) refuses(c *client, p lifeguard.Probe, reason string) {
	w.t.Helper()
	sent := func() string {
		return regexp.MustCompile(`packets \d+`).FindString(w.router.Run("nft", "list counter inet t sent"))
	}
	before := sent()
	_, pingErr := c.Ping(w.t.Context(), p)
	_, traceErr := c.Traceroute(w.t.Context(), p)
	_, recordErr := c.RecordRoute(w.t.Context(), p)
	for _, err := range []error{pingErr, traceErr, recordErr} {
		if err == nil || !strings.Contains(err.Error(), reason) {
			w.t.Errorf("%+v: got %v, want %q", p, err, reason)
		}
	}
	if after := sent(); after != before || after == "" {
		w.t.Errorf("%+v: the router's count went from %q to %q", p, before, after)
	}
}

func TestAnswersGoToTheSource(t *testing.T) {
	inWorld(t, func(w world) {
		c := w.client(w.agent("oslo", oslo, nil, target, target6), w.agent("lima", lima, nil, target), w.agent("lima6", lima6, nil, target6))
		rig.Eventually(t, func() error { // Neighbour discovery takes a moment.
			if ok, err := c.Ping(t.Context(), lifeguard.Probe{From: "oslo", As: "lima6", To: target6}); !ok {
				return fmt.Errorf("no answer over IPv6: %w", err)
			}
			return nil
		})
		own := lifeguard.Probe{From: "oslo", To: target}
		lent := lifeguard.Probe{From: "oslo", As: "lima", To: target}
		guard := lifeguard.Probe{From: "oslo", Sentinel: true, To: target}
		for _, p := range []lifeguard.Probe{own, lent, guard} {
			w.pings(c, p, true)
			w.traces(c, p, hop, target)
			if back, err := c.RecordRoute(t.Context(), p); err != nil || !slices.Equal(back, []netip.Addr{hop}) {
				t.Errorf("%+v: the way back is %v, %v", p, back, err)
			}
		}
		for _, cut := range []netip.Addr{oslo, lima, sentinel} {
			w.router.Run("nft", fmt.Sprintf("flush chain inet t seen; add rule inet t seen ip daddr %v drop", cut))
			w.pings(c, own, cut != oslo)
			w.pings(c, lent, cut != lima)
			w.pings(c, guard, cut != sentinel)
		}
		w.traces(c, guard, hop, netip.Addr{})
	})
}

func TestOnlyTheServiceGivesOrders(t *testing.T) {
	inWorld(t, func(w world) {
		e, p := w.agent("oslo", oslo, nil, target), lifeguard.Probe{From: "oslo", To: target}
		w.pings(w.client(e), p, true)
		stranger, untrusting, unencrypted := e, e, e
		stranger.TokenFile = secretFile(t)
		w.refuses(w.client(stranger), p, "401")
		untrusting.CA = ""
		w.refuses(w.client(untrusting), p, "certificate")
		unencrypted.CA, unencrypted.URL = "", strings.Replace(e.URL, "https", "http", 1)
		w.refuses(w.client(unencrypted), p, "agent oslo")
	})
}

func TestOnlyTargetsAndTheirPathsAreProbed(t *testing.T) {
	inWorld(t, func(w world) {
		const reason = "not in probe.targets"
		c := w.client(w.agent("oslo", oslo, nil, target), w.agent("lima", lima, nil, target),
			w.agent("elsewhere", lima, nil, bystander), w.agent("far-end", lima, nil, oslo),
			w.agent("keyless", lima, func(c *Config) { c.PeerKeyFile = "" }, target))
		w.refuses(c, lifeguard.Probe{From: "oslo", To: bystander}, reason)
		w.refuses(c, lifeguard.Probe{From: "oslo", As: "elsewhere", To: bystander}, reason)
		w.refuses(c, lifeguard.Probe{From: "oslo", To: hop}, reason)

		w.traces(c, lifeguard.Probe{From: "oslo", To: target}, hop, target)
		for _, name := range []string{"oslo", "lima", "far-end"} {
			w.pings(c, lifeguard.Probe{From: name, To: hop}, true)
		}
		w.refuses(c, lifeguard.Probe{From: "elsewhere", To: hop}, reason)
		w.refuses(c, lifeguard.Probe{From: "keyless", To: hop}, reason)

		// The service shows a true voucher for another hop, and then one that it altered.
		shown := c.wallet.show(hop)
		c.wallet.hops[hopBack] = shown
		w.refuses(c, lifeguard.Probe{From: "oslo", To: hopBack}, reason)
		shown[0].Hop = hopBack
		w.refuses(c, lifeguard.Probe{From: "oslo", To: hopBack}, reason)
	})
}

func TestOnlyListedSourcesAreUsed(t *testing.T) {
	inWorld(t, func(w world) {
		c := w.client(w.agent("oslo", oslo, nil, target), w.agent("lima", lima, nil, target), w.agent("unlisted", unlisted, nil, target),
			w.agent("absent", addr("198.18.9.4"), nil, target),
			w.agent("alone", oslo, func(c *Config) { c.Peers, c.Sentinel = nil, netip.Addr{} }, target))
		w.pings(c, lifeguard.Probe{From: "alone", To: target}, true)
		w.refuses(c, lifeguard.Probe{From: "alone", As: "lima", To: target}, "not in probe.orders.peers")
		w.refuses(c, lifeguard.Probe{From: "alone", Sentinel: true, To: target}, "sentinel is not set")
		w.refuses(c, lifeguard.Probe{From: "oslo", As: "unlisted", To: target}, "not in probe.orders.peers")
		w.refuses(c, lifeguard.Probe{From: "unlisted", To: target}, "not in probe.orders.peers")
		w.refuses(c, lifeguard.Probe{From: "oslo", As: "absent", To: target}, "would not reach this machine")
	})
}

func TestOrdersKeepToTheRate(t *testing.T) {
	inWorld(t, func(w world) {
		c := w.client(w.agent("oslo", oslo, nil, target), w.agent("lima", lima, nil, target))
		for _, as := range []string{"", "lima"} {
			start := time.Now()
			var all sync.WaitGroup
			for range rate {
				all.Go(func() { w.pings(c, lifeguard.Probe{From: "oslo", As: as, To: target}, true) })
			}
			all.Wait()
			// One turn may be saved up, and the next about to come.
			if took := time.Since(start); took < (rate-2)*time.Second/rate {
				t.Errorf("as %q: %d packets took only %v", as, rate, took)
			}
		}
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		if _, err := c.Ping(ctx, lifeguard.Probe{From: "oslo", To: target}); err == nil {
			t.Error("an order that was called off passes for a lost packet")
		}
	})
}

func TestVouchersExpireAndDoNotSpread(t *testing.T) {
	s, now := scope{map[netip.Addr]bool{target: true}, []byte("key"), time.Hour}, time.Unix(1e9, 0)
	vouchers := s.vouch(oslo, target, []netip.Addr{{}, addr("127.0.0.1"), addr("fe80::1"), addr("224.0.0.1"), hop}, now)
	if len(vouchers) != 1 {
		t.Fatalf("got %v", vouchers)
	}
	for age, want := range map[time.Duration]bool{-time.Hour: false, 0: true, time.Hour: true, time.Hour + time.Second: false} {
		if s.allows(hop, vouchers, now.Add(age)) != want {
			t.Errorf("at the age of %v: want %v", age, want)
		}
	}
	if vouchers[0].Seen++; s.allows(hop, vouchers, now) {
		t.Error("a voucher was renewed without the key")
	}
	if got := s.vouch(oslo, hop, []netip.Addr{bystander}, now); got != nil {
		t.Errorf("the path to a hop earned %v", got)
	}
}

func TestWalletDropsTheOldest(t *testing.T) {
	w, first := wallet{hops: map[netip.Addr][]voucher{}}, addr("2001:db8::")
	last := first
	for i := range int64(maxHops + 1) {
		last = last.Next()
		w.keep([]voucher{{Hop: last, Seen: i}})
	}
	if len(w.hops) != maxHops || w.show(first.Next()) != nil {
		t.Errorf("it holds %d hops, and %v", len(w.hops), w.show(first.Next()))
	}
	to := first
	for range 2 * maxPathsPerHop {
		to = to.Next()
		w.keep([]voucher{{Hop: last, To: to}, {Hop: last, To: to, Seen: 1}})
	}
	if held := w.show(last); len(held) != maxPathsPerHop || held[len(held)-1].To != to || held[0].Seen != 1 || held[1].Seen != 1 {
		t.Errorf("it holds %v", held)
	}
}

func TestUnsafeSettingsAreRefused(t *testing.T) {
	token := secretFile(t)
	for reason, change := range map[string]func(*Config){
		"in the clear":        func(c *Config) { c.Listen = ":9181" },
		"set either":          func(c *Config) { c.TokenFile = "" },
		"holds the token":     func(c *Config) { c.PeerKeyFile = token },
		"peers: 224.0.0.1":    func(c *Config) { c.Peers = []netip.Addr{addr("224.0.0.1")} },
		"sentinel: 127.0.0.1": func(c *Config) { c.Sentinel = addr("127.0.0.1") },
	} {
		cfg := Config{Listen: "127.0.0.1:9181", TokenFile: token, HopLifetime: time.Hour}
		change(&cfg)
		if _, err := NewServer(cfg, nil, nil); err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("got %v, want %q", err, reason)
		}
	}
	local := Endpoint{Name: "oslo", URL: "http://127.0.0.1:9181", TokenFile: token}
	for reason, agents := range map[string][]Endpoint{
		"in the clear": {{Name: "oslo", URL: "http://192.0.2.1:9181", TokenFile: token}},
		"twice":        {local, local},
	} {
		if _, err := NewClient(agents); err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("got %v, want %q", err, reason)
		}
	}
}
