package watchlist_test

import (
	"bytes"
	"net/netip"
	"testing"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/refdata/watchlist"
	"github.com/needle-bgp/needle/schemas"
)

func TestNarrowKeepsWhatOverlapsTheList(t *testing.T) {
	list, err := watchlist.Parse("192.0.2.0/24:\n  asn: 64500\n")
	if err != nil {
		t.Fatal(err)
	}
	for _, addPath := range []bool{false, true} {
		nlri := func(prefixes ...string) (data []byte) {
			for _, p := range prefixes {
				if addPath {
					data = append(data, 0, 0, 0, byte(len(p)))
				}
				data = bgp.AppendPrefix(data, netip.MustParsePrefix(p))
			}
			return data
		}
		got := list.Narrow(&schemas.Update{
			AddPath: addPath, Withdrawn: nlri("198.51.100.0/24", "192.0.2.0/24"), Announced: nlri("0.0.0.0/0", "192.0.0.0/16", "192.0.3.0/24", "192.0.2.128/25"),
		})
		if !bytes.Equal(got.GetWithdrawn(), nlri("192.0.2.0/24")) || !bytes.Equal(got.GetAnnounced(), nlri("192.0.0.0/16", "192.0.2.128/25")) {
			t.Errorf("with ADD-PATH %v, got %v", addPath, got)
		}
		if got := list.Narrow(&schemas.Update{AddPath: addPath, Announced: nlri("192.0.3.0/24")}); got != nil {
			t.Errorf("an update for another prefix gave %v", got)
		}
	}
}
