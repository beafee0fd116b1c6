package pfx2as

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
)

const sample = "# comment\n0.0.0.0\t0\t9\n10.0.0.0\t8\t1\r\n10.1.0.0/16 3_2,4\n2001:db8::\t32\t5\n"

func TestRead(t *testing.T) {
	table, err := parse(strings.NewReader(sample))
	if err != nil {
		t.Fatal(err)
	}
	for addr, want := range map[string]string{"10.0.0.1": "[1]", "10.1.0.1": "[2 3 4]", "2001:db8::1": "[5]", "11.0.0.1": "[]"} {
		if _, got := table.Lookup(netip.MustParseAddr(addr)); fmt.Sprint(got) != want {
			t.Errorf("%s: got %v, want %s", addr, got, want)
		}
	}
	if _, err := parse(strings.NewReader(sample + "10.0.0.0 8 x\n")); err == nil || !strings.Contains(err.Error(), "line 6") {
		t.Errorf("got %v", err)
	}
}

func TestExchanges(t *testing.T) {
	e, err := parseExchanges(strings.NewReader("# {}\n" + `{"prefixes":{"ipv6":["2001:db8::/64"]}}` + "\n192.0.2.0/25\n"))
	for addr, want := range map[string]bool{"2001:db8::1": true, "192.0.2.1": true, "192.0.2.129": false} {
		if err != nil || e.Contains(netip.MustParseAddr(addr)) != want {
			t.Errorf("%s: want %v; %v", addr, want, err)
		}
	}
}

func TestLookupAgreesWithASearch(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	random := func() netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, byte(rng.Uint32())}) }
	var table Table
	model := map[netip.Prefix]uint32{}
	for as := uint32(1); as < 2000; as++ {
		if p := netip.PrefixFrom(random(), 24+rng.IntN(9)).Masked(); rng.IntN(2) == 0 {
			table.Set(p)
			delete(model, p)
		} else {
			table.Set(p, as)
			model[p] = as
		}
		addr, want := random(), netip.Prefix{}
		for p := range model {
			if p.Contains(addr) && p.Bits() > want.Bits() {
				want = p
			}
		}
		if got, origins := table.Lookup(addr); got != want || want.IsValid() && origins[0] != model[want] {
			t.Fatalf("%v: got %v %v, want %v", addr, got, origins, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample)
	f.Add(`{"prefixes":{"ipv4":["192.0.2.0/24"]}}`)
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = parseExchanges(strings.NewReader(text))
		table, _ := parse(strings.NewReader(text))
		for k := range table.prefixes {
			addr := netip.AddrFrom16(k.addr)
			if k.family == 0 {
				addr = addr.Unmap()
			}
			p := netip.PrefixFrom(addr, int(k.bits))
			if _, origins := table.Lookup(p.Addr()); origins == nil && p.Bits() > 0 {
				t.Errorf("%v is not found", p)
			}
		}
	})
}
