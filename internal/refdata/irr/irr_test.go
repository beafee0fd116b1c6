package irr

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func write(tb testing.TB, text string) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "dump")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		tb.Fatal(err)
	}
	return path
}

func gzipped(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write([]byte(text)) // A buffer does not fail.
	_ = w.Close()
	return out.String()
}

const plain = "route: 192.0.2.0/24\norigin: AS64500\nsource: TEST\n"

func TestFormsOfOneObject(t *testing.T) {
	for name, text := range map[string]string{
		"plain":                plain,
		"compressed":           gzipped(plain),
		"Windows":              "\ufeff" + strings.ReplaceAll(plain, "\n", "\r\n") + "\x1a",
		"any case, no end":     "ROUTE:192.0.2.0/24\nOrigin:\tas64500",
		"comments":             "% a server's remark\n\nroute: 192.0.2.0/24 # ours\n# origin: AS1\norigin: AS64500#AS2\n",
		"continued values":     "route:\n+\n\t192.0.2.0/24\norigin: # below\n# a comment\n  AS64500\n",
		"continued remarks":    "route: 192.0.2.0/24\ndescr: a\n origin: AS1\n \n+route: 10.0.0.0/8\norigin: AS64500\n",
		"Latin-1":              "route: 192.0.2.0/24\ndescr: S\xe3o Paulo\norigin: AS64500 # \xe9\n",
		"other classes":        "route-set: RS-A\nmembers: 10.0.0.0/8\n\n" + plain + "\ninetnum: 10.0.0.0/8\norigin: AS1\n",
		"a deleted object":     "*xxte: 10.0.0.0/8\norigin: AS1\n\n" + plain,
		"twice, with no blank": plain + plain,
	} {
		set, skipped, err := Read(write(t, text))
		if err != nil || skipped != nil || set.Len() != 1 || !set.Has(netip.MustParsePrefix("192.0.2.0/24"), 64500) {
			t.Errorf("%s: %d objects, skipped %v, error %v", name, set.Len(), skipped, err)
		}
	}
}

func TestFaultyObjectsAreSkippedAndCounted(t *testing.T) {
	for object, want := range map[string]string{
		"route: 10.0.0.0/33\norigin: AS1":             `"10.0.0.0/33" is not an IPv4 prefix`,
		"route: 2001:db8::/32\norigin: AS1":           "is not an IPv4 prefix",
		"route6: 10.0.0.0/8\norigin: AS1":             "is not an IPv6 prefix",
		"route: 10.0.0.1/8\norigin: AS1":              "host bits",
		"route: 10.0.0.0/8\n\norigin: AS1":            "0 origin attributes",
		"route: 10.0.0.0/8\norigin: AS1\norigin: AS2": "2 origin attributes",
		"route: 10.0.0.0/8\norigin: AS1\n 2":          `is "AS1 2"`,
		"route: 10.0.0.0/8\norigin: AS4294967296":     "want an AS number",
	} {
		path := write(t, plain+"\n"+object+"\n\n"+object+"\n\nroute6: 2001:db8::/32\norigin: AS1\n")
		set, skipped, err := Read(write(t, plain), path)
		if err != nil || set.Len() != 2 || len(skipped) != 1 {
			t.Fatalf("%q: %d objects, skipped %v, error %v", object, set.Len(), skipped, err)
		}
		if s, first := skipped[0], skipped[0].First.Error(); s.Path != path || s.Count != 2 || !strings.HasPrefix(first, "line 5: ") || !strings.Contains(first, want) {
			t.Errorf("%q: skipped %v, want 2 with %q", object, s, want)
		}
	}
}

func TestUselessDumpsAreRefused(t *testing.T) {
	whole := gzipped(strings.Repeat(plain, 1000))
	for text, want := range map[string]string{
		"aut-num: AS1\n":      "no route objects",
		"route: 10.0.0.0/8\n": "no route object can be read: line 1",
		whole[:len(whole)-20]: "line ",
	} {
		path := write(t, text)
		if _, _, err := Read(write(t, plain), path); err == nil || !strings.Contains(err.Error(), want) || !strings.HasPrefix(err.Error(), path) {
			t.Errorf("%.40q gives %v, want %q", text, err, want)
		}
	}
}

func TestLimitIsForAllDumps(t *testing.T) {
	set := newSet()
	if _, err := parse(strings.NewReader(plain+plain), set, 2); err != nil {
		t.Fatal(err)
	}
	if _, err := parse(strings.NewReader(plain), set, 2); err == nil || !strings.Contains(err.Error(), "limit of 2 route objects") {
		t.Errorf("one past the limit gives %v", err)
	}
}

type route struct {
	prefix netip.Prefix
	origin uint32
}

func (r route) String() string {
	class := "route"
	if r.prefix.Addr().Is6() {
		class = "route6"
	}
	return fmt.Sprintf("%s: %v\ndescr: A network\norigin: AS%d\nsource: TEST\n\n", class, r.prefix, r.origin)
}

func TestAgainstModel(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	draw := func() route {
		addr := netip.AddrFrom4([4]byte{byte(r.IntN(256))})
		if r.IntN(2) == 0 {
			addr = netip.AddrFrom16([16]byte{byte(r.IntN(256))})
		}
		return route{netip.PrefixFrom(addr, r.IntN(9)).Masked(), r.Uint32N(4) << 30}
	}
	model := map[route]bool{}
	var dumps [2]string
	for i := range 1000 {
		object := draw()
		model[object] = true
		dumps[i%2] += object.String()
	}
	a, b := write(t, dumps[0]), write(t, dumps[1])
	set, _, err := Read(a, b)
	if err != nil || set.Len() != len(model) {
		t.Fatalf("%d objects, want %d; error %v", set.Len(), len(model), err)
	}
	swapped, _, _ := Read(b, a)
	decoded, err := Decode(swapped.Encode())
	if err != nil || !bytes.Equal(decoded.Encode(), set.Encode()) {
		t.Fatalf("the order of the dumps matters; error %v", err)
	}
	var none *Set
	for range 5000 {
		if q := draw(); set.Has(q.prefix, q.origin) != model[q] || decoded.Has(q.prefix, q.origin) != model[q] || none.Has(q.prefix, q.origin) {
			t.Fatalf("want %v for %v", model[q], q)
		}
	}
}

func TestDecodeRefusesDamage(t *testing.T) {
	const row = "\x0a\x00\x00\x00\x08\x00\x00\x00\x01"
	for _, data := range []string{"", "\x02" + row, "\x02" + row + row, "\x00" + row} {
		if _, err := Decode([]byte(data)); err == nil {
			t.Errorf("%q was decoded", data)
		}
	}
}

func FuzzParseAndDecode(f *testing.F) {
	f.Add(plain + "\nroute6: 2001:db8::/32 # c\norigin:\n+ AS1\n")
	f.Add("\x01\x0a\x00\x00\x00\x08\x00\x00\x00\x01")
	f.Fuzz(func(t *testing.T, text string) {
		set := newSet()
		if _, err := parse(strings.NewReader(text), set, 100); err == nil {
			set.v4.compact()
			set.v6.compact()
		} else if set, err = Decode([]byte(text)); err != nil {
			return
		}
		if again, err := Decode(set.Encode()); err != nil || again.Len() != set.Len() || !bytes.Equal(again.Encode(), set.Encode()) {
			t.Fatal(again, err)
		}
	})
}

func BenchmarkReadMillion(b *testing.B) {
	r := rand.New(rand.NewPCG(1, 1))
	var text strings.Builder
	for range 1_000_000 {
		addr := netip.AddrFrom4([4]byte{byte(r.IntN(224)), byte(r.IntN(256)), byte(r.IntN(256))})
		text.WriteString(route{netip.PrefixFrom(addr, 24), r.Uint32N(400_000)}.String())
	}
	path := write(b, text.String())
	for b.Loop() {
		set, _, err := Read(path)
		if err != nil {
			b.Fatal(err)
		}
		b.ReportMetric(float64(cap(set.v4.data))/float64(set.Len()), "B/object")
	}
}
