package bgpfeed

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	wire "github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/base/confval"
	"github.com/needle-bgp/needle/internal/input/feed"
	"github.com/needle-bgp/needle/internal/input/feed/feedtest"
	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/protocol/bgpsession"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

const ourAS = 4200000000

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func network(text string) confval.Network {
	return confval.Network{Prefix: netip.MustParsePrefix(text)}
}

func freePort() int {
	l := must(net.Listen("tcp", "127.0.0.1:0"))
	defer l.Close()
	return l.Addr().(*net.TCPAddr).Port
}

func testConfig() Config {
	c := DefaultConfig()
	c.Listen, c.ASN, c.RouterID = fmt.Sprint("127.0.0.1:", freePort()), ourAS, netip.MustParseAddr("192.0.2.10")
	c.Peers = []Peer{{Address: network("127.0.0.0/24"), ASN: 64999}, {Address: network("127.0.0.1/32")}}
	return c
}

func dial(t *testing.T, c Config) net.Conn {
	conn := must(net.Dial("tcp", c.Listen))
	t.Cleanup(func() { conn.Close() })
	return conn
}

func establish(t *testing.T, conn net.Conn, as uint32, hold time.Duration) (*bgpsession.Session, error) {
	return bgpsession.Establish(t.Context(), conn, bgpsession.Config{AS: as, PeerAS: ourAS, ID: netip.MustParseAddr("192.0.2.1"), Hold: hold})
}

// update is a message of any size that announces n prefixes, from 10.first.0.0/24 on.
func update(first byte, n int) []byte {
	attrs := bgp.Route{Path: []uint32{64501}, NextHop: netip.MustParseAddr("192.0.2.1")}.Attrs()
	body := append([]byte{0, 0, 0, byte(len(attrs))}, attrs...)
	for i := range n {
		body = append(body, 24, 10, first+byte(i>>8), byte(i))
	}
	return message(bgp.MsgUpdate, body...)
}

func message(kind byte, body ...byte) []byte {
	size := bgp.HeaderSize + len(body)
	return slices.Concat(bytes.Repeat([]byte{0xff}, 16), []byte{byte(size >> 8), byte(size), kind}, body)
}

func announced(u *schemas.Update) bgp.NLRI {
	return bgp.NLRI{Family: bgp.Family(u.Family), AddPath: u.AddPath, Data: u.Announced}
}

// expect waits for the records, each as its kind and any count of prefixes or reason.
func expect(t *testing.T, r *feedtest.Recorder, want ...string) {
	t.Helper()
	var got []string
	for _, record := range r.Until("records", func(all []feedtest.Record) bool { return len(all) >= len(want) }) {
		u := record.Value.(*schemas.Update)
		line := strings.TrimPrefix(u.Kind.String(), "UPDATE_KIND_") + " " + u.GetDetail().GetReason() + u.GetDetail().GetReceiver()
		if u.Counted {
			line += fmt.Sprint(announced(u).Len())
		}
		got = append(got, strings.TrimSpace(line))
	}
	if !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func expectClosed(r *feedtest.Recorder, reason string, n float64) {
	r.Until(reason, func([]feedtest.Record) bool {
		return testutil.ToFloat64(r.Metrics.Closed.WithLabelValues(name, reason)) == n
	})
}

func TestBadConnectionsCostOnlyThemselves(t *testing.T) {
	t.Parallel()
	c := testConfig()
	r := feedtest.Start(t, New(c, "here"))
	good := dial(t, c)
	session := must(establish(t, good, ourAS, time.Minute))

	for _, bad := range []struct {
		send         []byte
		notification string
	}{
		{[]byte("GET / HTTP/1.1\r\nHost: needle\r\n\r\n"), "\x01\x01"},
		{message(bgp.MsgOpen, 4), "\x01\x02\x00\x14"},
		{message(99), "\x01\x03\x63"},
		{update(0, 1), "\x05\x01"},
	} {
		conn := dial(t, c)
		must(conn.Write(bad.send))
		if got, _ := io.ReadAll(conn); !bytes.HasSuffix(got, message(bgp.MsgNotification, []byte(bad.notification)...)) {
			t.Errorf("%q was answered with %q", bad.send, got)
		}
	}
	expectClosed(r, "malformed message", 3)
	expectClosed(r, "unexpected message", 1)
	if _, err := establish(t, dial(t, c), 64999, time.Minute); err == nil || !strings.Contains(err.Error(), "bad peer as") {
		t.Errorf("got %v, want a refusal of the AS", err)
	}
	expectClosed(r, "wrong AS", 1)
	for range maxPerAddress {
		dial(t, c)
	}
	expectClosed(r, "too many connections", 1)

	must(good.Write(slices.Concat(update(0, 16000), message(bgp.MsgUpdate, 0, 9, 0, 0), message(bgp.MsgUpdate, 0, 0, 0, 0))))
	if err := session.Send(wire.NewBGPNotificationMessage(6, 2, []byte("\x07upgrade"))); err != nil {
		t.Fatal(err)
	}
	expect(t, r, "SOURCE_RESUMED here", "SESSION", "FEED_UP", "ROUTES 16000", "END_OF_RIB",
		`FEED_DOWN notification from the peer: code 6(cease) subcode 2(administrative shutdown) "upgrade"`)
	if n := testutil.CollectAndCount(r.Metrics.Skipped); n != 1 {
		t.Errorf("%d kinds of skip were counted, want the damaged UPDATE", n)
	}
}

func TestAnUnlistedAddressLearnsNothing(t *testing.T) {
	t.Parallel()
	c := testConfig()
	c.Peers = []Peer{{Address: network("192.0.2.0/24")}}
	r := feedtest.Start(t, New(c, "here"))
	if got, _ := io.ReadAll(dial(t, c)); len(got) > 0 {
		t.Errorf("got %q", got)
	}
	expectClosed(r, "address not listed", 1)
}

func TestStalledClientsTimeOut(t *testing.T) {
	t.Parallel()
	c := testConfig()
	c.HoldTime = bgpsession.MinHold
	r := feedtest.Start(t, New(c, "here"))
	dial(t, c)
	midMessage := dial(t, c)
	open := must(wire.NewBGPOpenMessage(wire.AS_TRANS, 90, "192.0.2.1", []wire.OptionParameterInterface{
		wire.NewOptionParameterCapability([]wire.ParameterCapabilityInterface{wire.NewCapFourOctetASNumber(ourAS)}),
	}).Serialize())
	must(midMessage.Write(slices.Concat(open, message(bgp.MsgKeepalive), update(0, 2), update(1, 9)[:30])))
	expect(t, r, "SOURCE_RESUMED here", "SESSION", "FEED_UP", "ROUTES 2", "FEED_DOWN hold timer expired")
	expectClosed(r, "hold timer expired", 2)
}

// gated is a feed whose output blocks while the mutex is held.
type gated struct {
	feed.Feed
	feed.Output
	sync.RWMutex
	blocked chan struct{}
}

func (g *gated) Run(ctx context.Context, env feed.Env) error {
	g.Output, env.Out = env.Out, g
	return g.Feed.Run(ctx, env)
}

func (g *gated) Send(ctx context.Context, topic *stream.Log, records ...proto.Message) error {
	if !g.TryRLock() {
		g.blocked <- struct{}{}
		g.RLock()
	}
	defer g.RUnlock()
	return g.Output.Send(ctx, topic, records...)
}

// startBlocked returns a session whose first UPDATE is stuck in the output.
func startBlocked(t *testing.T, c Config, hold time.Duration) (r *feedtest.Recorder, conn net.Conn, s *bgpsession.Session, release func()) {
	g := &gated{Feed: New(c, "here"), blocked: make(chan struct{}, 10)}
	r = feedtest.Start(t, g)
	conn = dial(t, c)
	s = must(establish(t, conn, ourAS, hold))
	expect(t, r, "SOURCE_RESUMED here", "SESSION", "FEED_UP")
	g.Lock()
	release = sync.OnceFunc(g.Unlock)
	t.Cleanup(release)
	must(conn.Write(update(0, 1)))
	<-g.blocked
	return r, conn, s, release
}

func TestASessionOutlastsAFullPipeline(t *testing.T) {
	t.Parallel()
	r, conn, session, release := startBlocked(t, testConfig(), bgpsession.MinHold)
	for range 4 { // Longer than the hold time.
		if m, err := session.Receive(); err != nil || m.Type != bgp.MsgKeepalive {
			t.Fatalf("got %v, %v; want a keepalive", m, err)
		}
	}
	release()
	must(conn.Write(update(1, 2)))
	expect(t, r, "SOURCE_RESUMED here", "SESSION", "FEED_UP", "ROUTES 1", "ROUTES 2")
}

func TestAReconnectFollowsTheOldSessionsLastRecord(t *testing.T) {
	t.Parallel()
	c := testConfig()
	r, _, old, release := startBlocked(t, c, time.Minute)
	conn := dial(t, c)
	must(establish(t, conn, ourAS, time.Minute))
	must(conn.Write(update(1, 2)))
	if _, err := old.Receive(); err == nil || !strings.Contains(err.Error(), "collision") {
		t.Errorf("the old session got %v", err)
	}
	release()
	expect(t, r, "SOURCE_RESUMED here", "SESSION", "FEED_UP", "ROUTES 1",
		"FEED_DOWN replaced by a new connection", "SESSION", "FEED_UP", "ROUTES 2")
}

func TestConfig(t *testing.T) {
	if c := DefaultConfig(); c.Enabled() || c.Validate() != nil || testConfig().Validate() != nil {
		t.Error("the default should be valid and off, and the tests' own valid")
	}
	if got := must(Config{Listen: "1179"}.address()); got.String() != "127.0.0.1:1179" {
		t.Errorf("a port alone listens on %s", got)
	}
	for text, want := range map[string]string{"192.0.2.1": "192.0.2.1/32", "2001:DB8::1/32": "2001:db8::/32", "ams": "invalid Prefix"} {
		var n confval.Network
		if err := n.UnmarshalText([]byte(text)); n.String() != want || (err == nil) != n.IsValid() {
			t.Errorf("%s: got %s, %v", text, n, err)
		}
	}
	for want, spoil := range map[string]func(*Config){
		"listen is not":    func(c *Config) { c.Listen = "" },
		`listen is "bgp"`:  func(c *Config) { c.Listen = "bgp" },
		"asn is not set":   func(c *Config) { c.ASN = 0 },
		"router_id":        func(c *Config) { c.RouterID = netip.IPv6Loopback() },
		"hold_time is 1s":  func(c *Config) { c.HoldTime = time.Second },
		"peers is empty":   func(c *Config) { c.Peers = nil },
		"peers[0] has no":  func(c *Config) { c.Peers[0] = Peer{} },
		"peers[1] repeats": func(c *Config) { c.Peers[1] = c.Peers[0] },
	} {
		c := testConfig()
		spoil(&c)
		if err := c.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
