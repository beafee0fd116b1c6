package pfx2as

import (
	"net/netip"
	"slices"
	"testing"
)

func TestOriginsThatNoPrefixHasAreDropped(t *testing.T) {
	var table Table
	steady, changing := netip.MustParsePrefix("10.0.0.0/16"), netip.MustParsePrefix("10.1.0.0/16")
	table.Set(steady, 1)
	for as := uint32(1); as <= 100; as++ {
		table.Set(changing, as)
		table.Set(changing, as)
		if !slices.Equal(table.Get(changing), []uint32{as}) || !slices.Equal(table.Get(steady), []uint32{1}) {
			t.Fatalf("got origins %v and %v, want %d and 1", table.Get(changing), table.Get(steady), as)
		}
		if as%3 == 0 {
			table.Set(changing)
		}
	}
	if len(table.sets) > 3 || len(table.setIndex) != 2 {
		t.Errorf("two prefixes take %d sets of origins, of which %d are indexed", len(table.sets), len(table.setIndex))
	}
}
