package sim

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"

	"github.com/needle-bgp/needle/internal/refdata/asrel"
	"github.com/needle-bgp/needle/schemas"
)

// The ISP's neighbours and the culprits, as isp.go numbers them.
const (
	transitA, transitB = 64501, 64502
	firstPeerAS        = 64503
	leakerAS           = dualHomedAS
	interceptorAS      = 65548
	hijackerAS         = 65550
	collectorAS        = 64511
)

// Demo is an extended scenario, with the Internet around the ISP. There its own
// prefixes are hijacked, leaked and intercepted, and a carrier drops its packets.
type Demo struct {
	*Scenario
	Files
	// Collector holds a route collector's table dump and updates, in MRT.
	Collector []string
	// Traceroutes is in the format of RIPE Atlas.
	Traceroutes string
	// These name the reference data that the ISP's operator would have.
	Watch, RPKI, Relations, Addresses string

	// Outage and Repairs record what was found and done about the silent failure.
	Outage  *schemas.Outage
	Repairs []*schemas.Repair
}

// NewDemo simulates about seven hours, and writes its files under dir.
func NewDemo(ctx context.Context, seed uint64, dir string) (*Demo, error) {
	s := Run(Config{Seed: seed, Extended: true})
	in := func(path ...string) string { return filepath.Join(dir, filepath.Join(path...)) }
	stamp := s.Start.Format(stampLayout)
	d := &Demo{
		Scenario:  s,
		Collector: []string{in("collector", "rib."+stamp), in("collector", "updates."+stamp)}, Traceroutes: in("traceroutes.json"),
		Watch: in("prefixes.yml"), RPKI: in("rpki.json"), Relations: in("as-rel.txt"), Addresses: in("pfx2as.txt"),
	}
	var err error
	if d.Files, err = s.Save(dir); err != nil {
		return nil, err
	}
	if err := write(file{d.Relations, relations}); err != nil {
		return nil, err
	}
	graph, err := asrel.Read(d.Relations)
	if err != nil {
		return nil, err
	}
	fabric, err := NewFabric(graph, seed)
	if err != nil {
		return nil, err
	}

	w := newWorld(&clock{now: s.Start, rng: rand.New(rand.NewPCG(seed, 1))}, fabric)
	s.Planted = append(s.Planted, w.play(s.End)...)
	r := newRescue(fabric, graph, s.Start.Add(failureAfter))
	failure, err := r.play(ctx)
	if err != nil {
		return nil, fmt.Errorf("simulate a silent failure: %w", err)
	}
	d.Outage, d.Repairs, s.Planted = r.outage, r.steps, append(s.Planted, failure)
	slices.SortStableFunc(s.Planted, func(a, b Planted) int { return a.Start.Compare(b.Start) })

	return d, write(
		file{d.Collector[0], w.tableDump}, file{d.Collector[1], w.updates}, file{d.Traceroutes, w.traceroutes},
		file{d.Watch, watchList}, file{d.RPKI, validatedRPKI}, file{d.Addresses, w.addresses})
}

// holding is one of the ISP's own prefixes.
type holding struct {
	prefix      netip.Prefix
	description string
}

var (
	nameServers = holding{netip.MustParsePrefix("203.0.113.0/24"), "Name servers"}
	broadband   = holding{netip.MustParsePrefix("10.1.0.0/20"), "Broadband customers"}
	payments    = holding{netip.MustParsePrefix("10.1.16.0/22"), "Payment gateway"}
)

// holdings adds enough quiet prefixes to be the others' buddies.
func holdings() []holding {
	all := []holding{nameServers, broadband, payments}
	for i := range byte(13) {
		all = append(all, holding{netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 2, 4 * i, 0}), 22), fmt.Sprint("Hosting, hall ", i+1)})
	}
	return all
}

func watchList() ([]byte, error) {
	out := bytes.NewBufferString("# The simulated ISP's own prefixes.\n")
	for _, h := range holdings() {
		fmt.Fprintf(out, "%s:\n  description: %s\n  asn: %d\n  group: noc\n", h.prefix, h.description, localAS)
	}
	return out.Bytes(), nil
}

// validatedRPKI is a validator's export. The carriers attest that they have no provider.
func validatedRPKI() ([]byte, error) {
	var roas []string
	for _, h := range holdings() {
		roas = append(roas, fmt.Sprintf(`{"asn": %d, "prefix": "%s", "maxLength": %d}`, localAS, h.prefix, h.prefix.Bits()))
	}
	aspas := []string{fmt.Sprintf(`{"customer_asid": %d, "providers": [%d, %d]}`, localAS, transitA, transitB)}
	for _, as := range carriers {
		aspas = append(aspas, fmt.Sprintf(`{"customer_asid": %d, "providers": [0]}`, as))
	}
	return fmt.Appendf(nil, "{\"roas\": [\n%s\n], \"aspas\": [\n%s\n]}\n", strings.Join(roas, ",\n"), strings.Join(aspas, ",\n")), nil
}

// relations lays out the Internet, in CAIDA's format. The carriers are its top
// tier, and each remote AS buys from two of them.
func relations() ([]byte, error) {
	out := bytes.NewBufferString("# Simulated AS relationships.\n")
	buys := func(customer uint32, providers ...uint32) {
		for _, provider := range providers {
			fmt.Fprintf(out, "%d|%d|-1\n", provider, customer)
		}
	}
	peers := func(as uint32, others ...uint32) {
		for _, other := range others {
			fmt.Fprintf(out, "%d|%d|0\n", as, other)
		}
	}
	for i, carrier := range carriers {
		peers(carrier, carriers[i+1:]...)
		peers(localAS, firstPeerAS+uint32(i))
		buys(firstPeerAS+uint32(i), carrier)
	}
	buys(localAS, transitA, transitB)
	buys(transitA, carriers[0])
	buys(transitB, carriers[1])
	buys(leakerAS, transitB, carriers[2], carriers[3])
	for i := range remoteASes {
		buys(firstRemoteAS+uint32(i), carriers[i%len(carriers)], carriers[(i+1)%len(carriers)])
	}
	return out.Bytes(), nil
}
