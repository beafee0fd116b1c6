package scenario

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/refdata/asrel"
	"github.com/needle-bgp/needle/internal/refdata/rpki"
	"github.com/needle-bgp/needle/internal/refdata/watchlist"
)

// The ASes of [NewInternet].
const (
	Owner, Upstream      = 64500, 64501
	Thief, ThiefUpstream = 64666, 64502
	Stranger             = 64400
)

// OwnerList is a watch list with the first of the owner's prefixes.
const OwnerList = "10.1.0.0/22:\n  asn: 64500\n  description: ours\n  group: noc\n"

// NewInternet returns a collector for stories of hijacks and leaks, with needle's
// default settings. A quarter of an hour ago, its six vantage points each dumped
// this table:
//
//	10.1.0.0/22, 10.1.4.0/22, 10.1.8.0/22, 10.1.12.0/22   Upstream Owner
//	10.10.0.0/20 to 10.69.0.0/20                          Upstream, then AS64300 to AS64359
//	10.2.0.0/20                                           ThiefUpstream Stranger
func NewInternet(tb testing.TB) *Collector {
	var table []Routes
	add := func(prefix string, path ...uint32) {
		table = append(table, Path(path...).To(netip.MustParsePrefix(prefix)))
	}
	for i := range 4 {
		add(fmt.Sprintf("10.1.%d.0/22", 4*i), Upstream, Owner)
	}
	for i := range uint32(60) {
		add(fmt.Sprintf("10.%d.0.0/20", 10+i), Upstream, 64300+i)
	}
	add("10.2.0.0/20", ThiefUpstream, Stranger)

	c := NewCollector(tb, 6)
	c.Config = config.Default()
	c.All().Dump(table...)
	c.Wait(15 * time.Minute)
	return c
}

// WatchList parses a watch list.
func WatchList(tb testing.TB, yaml string) *watchlist.List {
	tb.Helper()
	list, err := watchlist.Parse(yaml)
	if err != nil {
		tb.Fatal(err)
	}
	return list
}

// Relations parses AS relationships in CAIDA's format, "provider|customer|-1".
func Relations(tb testing.TB, lines string) *asrel.Graph {
	tb.Helper()
	name := filepath.Join(tb.TempDir(), "as-rel.txt")
	if err := os.WriteFile(name, []byte(lines), 0o600); err != nil {
		tb.Fatal(err)
	}
	graph, err := asrel.Read(name)
	if err != nil {
		tb.Fatal(err)
	}
	return graph
}

// ROA returns a payload that lets an AS originate a prefix, and nothing longer.
func ROA(tb testing.TB, prefix string, origin uint32) rpki.VRP {
	tb.Helper()
	p := netip.MustParsePrefix(prefix)
	vrp, err := rpki.NewVRP(p, p.Bits(), origin)
	if err != nil {
		tb.Fatal(err)
	}
	return vrp
}
