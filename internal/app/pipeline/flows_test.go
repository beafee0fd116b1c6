package pipeline_test

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/topics"
)

func (n *isp) flow(to netip.Addr, bytes uint64) {
	n.add(&schemas.Traffic{
		Basis: schemas.Basis_BASIS_FLOWS, Volumes: []*schemas.Volume{{Prefix: netip.PrefixFrom(to, to.BitLen()).String(), Bytes: bytes}},
	})
}

// expectWeights checks the final clusters, each named by its heaviest prefix.
func (n *isp) expectWeights(want ...string) {
	n.t.Helper()
	var final []*schemas.Cluster
	for _, c := range latest(n.run(), topics.Clusters) {
		if !c.Provisional {
			final = append(final, c)
		}
	}
	expectRows(n.t, final, func(c *schemas.Cluster) string {
		return fmt.Sprintf("%d from %s: %.3g of %s, %v", c.Prefixes, c.SamplePrefixes[0], c.Weight, c.Basis.Text(), c.Significant)
	}, want...)
}

func TestFlowsGoToTheLongestRoutedPrefix(t *testing.T) {
	n := newISP(t, fra)
	var table []netip.Prefix
	for _, text := range []string{"20.0.0.0/8", "20.1.0.0/16", "20.1.1.0/24", "0.0.0.0/0", "20.1.2.0/24"} {
		table = append(table, netip.MustParsePrefix(text))
	}
	n.load(fraPeer, routeSet{fraPeer.route(2), table})
	n.send(fraPeer, fraPeer.Withdraw(table[4]))
	n.wait(time.Hour)
	n.flow(netip.MustParseAddr("20.1.1.255"), 500)
	n.flow(netip.MustParseAddr("20.1.2.1"), 300)
	n.flow(netip.MustParseAddr("30.0.0.1"), 9000)
	n.flow(netip.MustParseAddr("2001:db8::1"), 9000)
	for _, p := range nets(2, 22) {
		n.flow(p.Addr(), 10)
	}
	for _, p := range table[:4] {
		n.wait(time.Hour)
		n.send(fraPeer, fraPeer.Withdraw(p))
	}
	n.wait(time.Hour)
	n.expectWeights("1 × 1 from 20.1.2.0/24: 0.2 of prefixes, true", "1 × 1 from 0.0.0.0/0: 0 of flows, false",
		"1 × 1 from 20.0.0.0/8: 0.2 of flows, true", "1 × 1 from 20.1.0.0/16: 0.3 of flows, true", "1 × 1 from 20.1.1.0/24: 0.5 of flows, true")
}

func TestFlowsLeaveTheWindow(t *testing.T) {
	const day = 24 * time.Hour
	n, table := dualHomed(t, 10), nets(0, 10)
	for _, p := range table[:4] {
		n.flow(p.Addr(), 100)
	}
	n.wait(20 * day)
	n.flow(table[1].Addr(), 75)
	n.flow(table[9].Addr(), 25)
	for i, pause := range []time.Duration{9 * day, 3 * day, 20 * day} {
		n.wait(pause)
		n.send(fraPeer, fraPeer.Withdraw(table[i]))
	}
	n.wait(time.Hour)
	n.expectWeights("1 × 1 from 20.0.0.0/24: 0.2 of flows, true", "1 × 1 from 20.1.0.0/24: 0.75 of flows, true",
		"1 × 1 from 20.2.0.0/24: 0.1 of prefixes, true")
}

func TestFlowsMakeASmallClusterOutrankALargeOne(t *testing.T) {
	for flows, want := range map[bool][]string{
		false: {"1 × 10 from 20.0.0.0/24: 0.005 of prefixes, false", "1 × 1000 from 20.0.4.0/24: 0.5 of prefixes, true"},
		true:  {"1 × 10 from 20.0.0.0/24: 0.995 of flows, true", "1 × 1000 from 20.0.4.0/24: 0.005 of flows, false"},
	} {
		n := dualHomed(t, 2000)
		if flows {
			for _, p := range nets(0, 10) {
				n.flow(p.Addr().Next(), 995)
			}
			n.flow(nets(1024, 1025)[0].Addr(), 50)
		}
		for _, moved := range [][]netip.Prefix{nets(0, 10), nets(1000, 2000)} {
			n.wait(time.Hour)
			n.send(fraPeer, fraPeer.Withdraw(moved...))
		}
		n.wait(time.Hour)
		n.expectWeights(want...)
	}
}
