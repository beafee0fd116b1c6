package weights

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/needle-bgp/needle/schemas"
)

func read(t *testing.T, content string) ([]*schemas.Traffic, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "weights.csv")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return Read(path)
}

func mustRead(t *testing.T, content string) []*schemas.Traffic {
	t.Helper()
	records, err := read(t, content)
	if err != nil {
		t.Fatal(err)
	}
	return records
}

func TestTableIDFollowsContent(t *testing.T) {
	clean := mustRead(t, "prefix,bytes\n192.0.2.0/24,1200000\n2001:db8::/32,5\n")
	messy := mustRead(t, "\ufeffOctets;Network\r\n5;2001:DB8:0::1/32\r\n1,1E+06;192.0.2.9/24\r\n100.000;192.0.2.0/24\r\n")
	other := mustRead(t, "prefix,bytes\n192.0.2.0/24,1200000\n2001:db8::/32,6\n")
	if messy[0].Table != clean[0].Table {
		t.Errorf("got %v, want %v", messy, clean)
	}
	if other[0].Table == clean[0].Table {
		t.Errorf("different tables share the id %s", clean[0].Table)
	}
}

func TestLargeTableAgreesWithModel(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	want := map[string]uint64{}
	var text strings.Builder
	for range 15_000 {
		network := fmt.Sprintf("10.%d.%d.", rng.IntN(64), rng.IntN(256))
		bytes := rng.Uint64N(1 << 40)
		want[network+"0/24"] += bytes
		fmt.Fprintf(&text, "%s%d/24 %d\n", network, rng.IntN(256), bytes)
	}

	got := map[string]uint64{}
	var last netip.Prefix
	records := mustRead(t, text.String())
	for _, r := range records {
		if len(r.Volumes) > maxVolumes || r.Table != records[0].Table || r.Basis != schemas.Basis_BASIS_FILE {
			t.Fatalf("a record has %d volumes, table %s and basis %s", len(r.Volumes), r.Table, r.Basis)
		}
		for _, v := range r.Volumes {
			prefix := netip.MustParsePrefix(v.Prefix)
			if last.Compare(prefix) >= 0 {
				t.Fatalf("%s follows %s", prefix, last)
			}
			last, got[v.Prefix] = prefix, v.Bytes
		}
	}
	if !maps.Equal(got, want) {
		t.Errorf("the %d volumes differ from the model's %d", len(got), len(want))
	}
}

func TestRefusals(t *testing.T) {
	for content, want := range map[string]string{
		"":                                       "no row with the columns prefix, bytes",
		"prefix,bytes\n":                         "no row with the columns prefix, bytes",
		"10.0.0.0/8,0\n":                         "no prefix has any bytes",
		"10.0.0.0/8,1\n10.0.0.0/33,1\n":          `line 2, column 1: "10.0.0.0/33" is not a prefix`,
		"10.0.0/8,1\n10.0.0.0/8,1\n":             `line 1, column 1: "10.0.0/8" is not a prefix`,
		"fd00::/129,1\n10.0.0.0/8,1\n":           `line 1, column 1: "fd00::/129" is not a prefix`,
		"10.0.0.0/8,-4\n":                        "line 1, column 2: -4 bytes is negative",
		"10.0.0.0/8,4 GB\n":                      `line 1, column 2: "4 GB" is not a number`,
		"10.0.0.0/8,9e18\n10.0.0.0/9,9e18\n":     "line 2, column 2: the total passes the limit",
		"10.0.0.0/8,0.75\n10.0.0.0/9,0.25\n":     "line 2, column 2: 0.25 is not a whole number",
		"prefix,bytes\n10.0.0.0/8,1,234,567\n":   "line 2, column 3: 4 cells, want 2",
		"prefix,bytes,octets\n10.0.0.0/8,1,2 \n": `both "bytes" and "octets"`,
	} {
		if _, err := read(t, content); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "weights.csv") {
			t.Errorf("%q: got %v, want the file's name and %q", content, err, want)
		}
	}
}

// FuzzParse checks that whatever is accepted survives being written plainly.
func FuzzParse(f *testing.F) {
	f.Add("prefix,bytes\n192.0.2.1/24,12\n")
	f.Add("sep=;\nTitle\nBytes;Net\n\"1.234,5\";::/0\n1,2E+09;10.0.0.0/8 # note\n")
	f.Fuzz(func(t *testing.T, text string) {
		table, err := parse(text)
		if err != nil {
			return
		}
		var plain strings.Builder
		for prefix, bytes := range table {
			if bytes > 1<<53 {
				return // Past what a float64 holds exactly.
			}
			fmt.Fprintf(&plain, "%s,%d\n", prefix, bytes)
		}
		if again, err := parse(plain.String()); err != nil || !maps.Equal(again, table) {
			t.Errorf("%v became %v, %v", table, again, err)
		}
	})
}
