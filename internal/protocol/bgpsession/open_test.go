package bgpsession

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
)

var local = Config{AS: 64500, PeerAS: 64500, ID: netip.MustParseAddr("192.0.2.1"), Hold: time.Minute, ReceivePaths: true}

const (
	// Version 4, AS64500, 30 seconds, 192.0.2.2.
	fixed = "\x04\xfb\xf4\x00\x1e\xc0\x00\x02\x02"
	ipv6  = "\x01\x04\x00\x02\x00\x01"
)

func TestTerms(t *testing.T) {
	id, v4, v6 := netip.MustParseAddr("192.0.2.2"), bgp.Families(bgp.IPv4), bgp.Families(bgp.IPv6)
	for name, c := range map[string]struct {
		open string
		want Terms
	}{
		"no capabilities":     {fixed + "\x00", Terms{id, v4, bgp.Encoding{}, 30 * time.Second}},
		"extended parameters": {fixed + "\xff\xff\x00\x09\x02\x00\x06" + ipv6, Terms{id, v6, bgp.Encoding{}, 30 * time.Second}},
		"no hold timer":       {"\x04\xfb\xf4\x00\x00\xc0\x00\x02\x02\x00", Terms{id, v4, bgp.Encoding{}, 0}},
		"paths and a long hold time": {
			"\x04\xfb\xf4\xff\xff\xc0\x00\x02\x02\x14\x02\x12" + ipv6 + "\x41\x04\x00\x00\xfb\xf4\x45\x04\x00\x02\x01\x02",
			Terms{id, v6, bgp.Encoding{AS4: true, AddPath: v6}, time.Minute},
		},
	} {
		if got, err := local.agree([]byte(c.open)); err != nil || got != c.want {
			t.Errorf("%s: got %+v, %v; want %+v", name, got, err, c.want)
		}
	}
}

func TestRefusedOpens(t *testing.T) {
	for _, c := range []struct {
		open, want string
		subcode    uint8
	}{
		{fixed + "\x09", "malformed OPEN", 0},
		{"\x03" + fixed[1:] + "\x00", "version 3", 1},
		{"\x04\xfb\xf5" + fixed[3:] + "\x00", "AS64501, not AS64500", 2},
		{fixed[:8] + "\x01\x00", "router ID 192.0.2.1", 3},
		{fixed[:4] + "\x02" + fixed[5:] + "\x00", "hold time of 2s", 6},
		{fixed + "\x08\x02\x06\x01\x04\x00\x01\x00\x80", "neither IPv4 nor IPv6", 7},
	} {
		_, err := local.agree([]byte(c.open))
		if err == nil || !strings.Contains(err.Error(), c.want) || err.code != 2 || err.subcode != c.subcode {
			t.Errorf("got %#v, want %q with subcode %d", err, c.want, c.subcode)
		}
	}
}

func FuzzOpen(f *testing.F) {
	f.Add([]byte(fixed + "\x08\x02\x06" + ipv6))
	f.Add([]byte(fixed + "\xff\xff\x00\x09\x02\x00\x06" + ipv6))
	f.Fuzz(func(t *testing.T, body []byte) {
		if terms, err := local.agree(body); err == nil && (terms.Families == 0 || terms.Hold > local.Hold) {
			t.Errorf("agreed to %+v", terms)
		}
	})
}
