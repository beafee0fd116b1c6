package correlator_test

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/schemas"
)

var fraPeer = scenario.FraPeer

func flow(n *scenario.ISP, to netip.Addr, bytes uint64) {
	n.Traffic(&schemas.Traffic{
		Basis: schemas.Basis_BASIS_FLOWS, Volumes: []*schemas.Volume{{Prefix: netip.PrefixFrom(to, to.BitLen()).String(), Bytes: bytes}},
	})
}

// expectWeights checks the final clusters, each named by its heaviest prefix.
func expectWeights(t *testing.T, n *scenario.ISP, want ...string) {
	t.Helper()
	scenario.Expect(t, finalClusters(n.Run()), func(c *schemas.Cluster) string {
		return fmt.Sprintf("%d from %s: %.3g of %s, %v", c.Prefixes, c.SamplePrefixes[0], c.Weight, c.Basis.Text(), c.Significant)
	}, want...)
}

func TestFlowsGoToTheLongestRoutedPrefix(t *testing.T) {
	n := scenario.NewISP(t, scenario.Fra)
	var table []netip.Prefix
	for _, text := range []string{"20.0.0.0/8", "20.1.0.0/16", "20.1.1.0/24", "0.0.0.0/0", "20.1.2.0/24"} {
		table = append(table, netip.MustParsePrefix(text))
	}
	n.Load(fraPeer, fraPeer.Route(2).To(table...))
	n.Withdraw(fraPeer, table[4])
	n.Wait(time.Hour)
	flow(n, netip.MustParseAddr("20.1.1.255"), 500)
	flow(n, netip.MustParseAddr("20.1.2.1"), 300)
	flow(n, netip.MustParseAddr("30.0.0.1"), 9000)
	flow(n, netip.MustParseAddr("2001:db8::1"), 9000)
	for _, p := range scenario.Prefixes(2, 22) {
		flow(n, p.Addr(), 10)
	}
	for _, p := range table[:4] {
		n.Wait(time.Hour)
		n.Withdraw(fraPeer, p)
	}
	n.Wait(time.Hour)
	expectWeights(t, n, "1 × 1 from 20.1.2.0/24: 0.2 of prefixes, true", "1 × 1 from 0.0.0.0/0: 0 of flows, false",
		"1 × 1 from 20.0.0.0/8: 0.2 of flows, true", "1 × 1 from 20.1.0.0/16: 0.3 of flows, true", "1 × 1 from 20.1.1.0/24: 0.5 of flows, true")
}

func TestFlowsLeaveTheWindow(t *testing.T) {
	const day = 24 * time.Hour
	n, table := scenario.NewDualHomed(t, 10), scenario.Prefixes(0, 10)
	for _, p := range table[:4] {
		flow(n, p.Addr(), 100)
	}
	n.Wait(20 * day)
	flow(n, table[1].Addr(), 75)
	flow(n, table[9].Addr(), 25)
	for i, pause := range []time.Duration{9 * day, 3 * day, 20 * day} {
		n.Wait(pause)
		n.Withdraw(fraPeer, table[i])
	}
	n.Wait(time.Hour)
	expectWeights(t, n, "1 × 1 from 20.0.0.0/24: 0.2 of flows, true", "1 × 1 from 20.1.0.0/24: 0.75 of flows, true",
		"1 × 1 from 20.2.0.0/24: 0.1 of prefixes, true")
}

func TestFlowsMakeASmallClusterOutrankALargeOne(t *testing.T) {
	for flows, want := range map[bool][]string{
		false: {"1 × 10 from 20.0.0.0/24: 0.005 of prefixes, false", "1 × 1000 from 20.0.4.0/24: 0.5 of prefixes, true"},
		true:  {"1 × 10 from 20.0.0.0/24: 0.995 of flows, true", "1 × 1000 from 20.0.4.0/24: 0.005 of flows, false"},
	} {
		n := scenario.NewDualHomed(t, 2000)
		if flows {
			for _, p := range scenario.Prefixes(0, 10) {
				flow(n, p.Addr().Next(), 995)
			}
			flow(n, scenario.Prefixes(1024, 1025)[0].Addr(), 50)
		}
		for _, moved := range [][]netip.Prefix{scenario.Prefixes(0, 10), scenario.Prefixes(1000, 2000)} {
			n.Wait(time.Hour)
			n.Withdraw(fraPeer, moved...)
		}
		n.Wait(time.Hour)
		expectWeights(t, n, want...)
	}
}
