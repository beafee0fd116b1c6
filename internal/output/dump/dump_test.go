package dump

import (
	"encoding/json"
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/protocol/mrt"
	"github.com/needle-bgp/needle/internal/testenv"
)

// render prints a withdrawal, two announcements and, a minute later, a state change.
func render(t *testing.T, format string, s Selection) []string {
	t.Helper()
	nlri := func(prefixes ...string) bgp.NLRI {
		n := bgp.NLRI{Family: bgp.IPv4}
		for _, p := range prefixes {
			n.Data = bgp.AppendPrefix(n.Data, netip.MustParsePrefix(p))
		}
		return n
	}
	peer := &mrt.Peer{Addr: netip.MustParseAddr("192.0.2.1"), AS: 64500}
	route := bgp.Route{Path: []uint32{64500, 64501}, NextHop: peer.Addr, MED: new(uint32(0)), Communities: []uint32{1<<16 | 2, 0xffffff01}}
	filter, err := s.Parse()
	if err != nil {
		t.Fatal(err)
	}
	var out strings.Builder
	p, err := NewPrinter(&out, format, filter)
	if err != nil {
		t.Fatal(err)
	}
	group := bgp.Group{Withdrawn: nlri("10.1.0.0/16"), Announced: nlri("10.0.0.0/8", "10.1.2.0/24"), Attrs: route.Attrs()}
	if err := errors.Join(
		p.Print(&mrt.Record{Kind: mrt.KindUpdate, Type: mrt.TypeBGP4MPET, Time: 500, Peer: peer, Groups: []bgp.Group{group}}),
		p.Print(&mrt.Record{Kind: mrt.KindStateChange, Type: mrt.TypeBGP4MP, Time: 60e6, Peer: peer, OldState: 6, NewState: 1}),
		p.Flush(),
	); err != nil {
		t.Fatal(err)
	}
	return lines(out.String())
}

func TestFilters(t *testing.T) {
	all := render(t, "text", Selection{})
	for _, c := range []struct {
		s    Selection
		want []int
	}{
		{Selection{Prefixes: []string{"10.1.9.9/16"}}, []int{0, 2}},
		{Selection{Prefixes: []string{"::/0"}}, nil},
		{Selection{ASes: []string{"1", "as64500"}}, []int{1, 2}},
		{Selection{Origins: []string{"64500", "0"}}, nil},
		{Selection{Origins: []string{"AS64501"}, Prefixes: []string{"10.1.0.0/16"}}, []int{2}},
		{Selection{Peers: []string{"192.0.2.1"}}, []int{0, 1, 2, 3}},
		{Selection{Peers: []string{"64500"}}, []int{0, 1, 2, 3}},
		{Selection{Peers: []string{"192.0.2.2", "64501"}}, nil},
		{Selection{From: "1970-01-01 00:01"}, []int{3}},
		{Selection{To: "60"}, []int{0, 1, 2}},
	} {
		var want strings.Builder
		for _, i := range c.want {
			want.WriteString(all[i])
		}
		if got := strings.Join(render(t, "text", c.s), ""); got != want.String() {
			t.Errorf("%+v:\ngot\n%swant\n%s", c.s, got, &want)
		}
	}
}

func TestBadFiltersAreQuoted(t *testing.T) {
	for want, s := range map[string]Selection{
		`"10/8" is not a prefix`:    {Prefixes: []string{"10/8"}},
		`"4294967296" is not an AS`: {ASes: []string{"4294967296"}},
		`"rrc00" is not a peer`:     {Peers: []string{"rrc00"}},
		`"noon" is not a time`:      {From: "noon"},
		"is empty":                  {From: "2024-01-02", To: "2024-01-01"},
	} {
		if _, err := s.Parse(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestJSON(t *testing.T) {
	const peer = `"peer":"192.0.2.1","peer_as":64500,`
	compare(t, render(t, "json", Selection{Prefixes: []string{"10.1.0.0/16"}}), lines(
		`{"type":"withdraw","time":"1970-01-01T00:00:00.0005Z",`+peer+`"prefix":"10.1.0.0/16"}`+"\n"+
			`{"type":"announce","time":"1970-01-01T00:00:00.0005Z",`+peer+`"prefix":"10.1.2.0/24","as_path":"64500 64501",`+
			`"origin_as":64501,"origin":"IGP","next_hop":"192.0.2.1","med":0,"communities":["1:2","65535:65281"]}`+"\n"))

	paths := []string{testenv.Data(t, "mrt/formats/mrtparse"), testenv.Data(t, "mrt/rrc06-2021/ris.rrc06.updates.1609563900.300.cache")}
	objects, _ := run(t, "json", paths...)
	text, _ := run(t, "text", paths...)
	if len(objects) != len(text) {
		t.Errorf("%d objects for %d lines", len(objects), len(text))
	}
	for _, object := range objects {
		if !json.Valid([]byte(object)) {
			t.Fatalf("not JSON: %s", object)
		}
	}
}

func TestExitCodes(t *testing.T) {
	junk := filepath.Join(t.TempDir(), "junk")
	if err := os.WriteFile(junk, []byte(strings.Repeat("\x01\xfe", 50)), 0o600); err != nil {
		t.Fatal(err)
	}
	sound, damaged := testenv.Data(t, "mrt/formats/mrtparse/quagga_rib"), testenv.Data(t, "mrt/formats/mrtparse/bird_bgp")
	for _, c := range []struct {
		paths        []string
		code, strict int
	}{
		{[]string{sound}, 0, 0},
		{[]string{damaged}, 0, 3},
		{[]string{junk}, 1, 1},
		{[]string{junk, sound}, 3, 3},
	} {
		if _, s := run(t, "text", c.paths...); s.ExitCode(false) != c.code || s.ExitCode(true) != c.strict {
			t.Errorf("%v: codes %d and %d: %v", c.paths, s.ExitCode(false), s.ExitCode(true), s.Problems)
		}
	}
}
