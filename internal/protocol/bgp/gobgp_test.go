package bgp

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	gobgp "github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

// route is one prefix of an UPDATE, as either decoder sees it.
type route struct {
	prefix, nextHop, path, communities, large, med, localPref, aggregator string
	id                                                                    uint32
	origin                                                                uint8
}

func TestAgreesWithGoBGP(t *testing.T) {
	rng := rand.New(rand.NewPCG(4271, 4760))
	var d Decoder
	for i := range 3000 {
		enc := Encoding{AS4: rng.IntN(2) == 0, AddPath: Families(rng.IntN(4))}
		options := &gobgp.MarshallingOption{AddPath: map[gobgp.RouteFamily]gobgp.BGPAddPathMode{}}
		for family, theirs := range map[Family]gobgp.RouteFamily{IPv4: gobgp.RF_IPv4_UC, IPv6: gobgp.RF_IPv6_UC} {
			if enc.AddPath.Has(family) {
				options.AddPath[theirs] = gobgp.BGP_ADD_PATH_BOTH
			}
		}
		wire, err := randomUpdate(rng, enc.AS4).Serialize(options)
		if err != nil {
			t.Fatal(err)
		}
		parsed, err := gobgp.ParseBGPMessage(wire, options)
		if err != nil {
			t.Fatalf("message %d, %x: %v", i, wire, err)
		}
		m, _, err := SplitMessage(wire)
		if err != nil {
			t.Fatal(err)
		}
		u := d.Update(m, enc)
		if got, want := ourRoutes(u), theirRoutes(parsed.Body.(*gobgp.BGPUpdate)); u.Faults != 0 || !slices.Equal(got, want) {
			t.Fatalf("message %d, %x: faults %07b\nours   %+v\ntheirs %+v", i, wire, u.Faults, got, want)
		}
	}
}

func several[T any](rng *rand.Rand, least, most int, draw func() T) []T {
	items := make([]T, least+rng.IntN(most-least+1))
	for i := range items {
		items[i] = draw()
	}
	return items
}

func randomUpdate(rng *rand.Rand, as4 bool) *gobgp.BGPMessage {
	addr := func(f Family) netip.Addr {
		a, _ := netip.AddrFromSlice(several(rng, f.Bits()/8, f.Bits()/8, func() byte { return byte(rng.Uint32()) }))
		return a
	}
	prefix := func(f Family) (uint8, string) {
		p := netip.PrefixFrom(addr(f), 1+rng.IntN(f.Bits())).Masked()
		return uint8(p.Bits()), p.Addr().String()
	}
	v4 := func() *gobgp.IPAddrPrefix {
		p := gobgp.NewIPAddrPrefix(prefix(IPv4))
		p.SetPathLocalIdentifier(rng.Uint32())
		return p
	}
	v6 := func() gobgp.AddrPrefixInterface {
		p := gobgp.NewIPv6AddrPrefix(prefix(IPv6))
		p.SetPathLocalIdentifier(rng.Uint32())
		return p
	}
	segment := func() gobgp.AsPathParamInterface {
		kind := uint8(1 + rng.IntN(4))
		if as4 {
			return gobgp.NewAs4PathParam(kind, several(rng, 1, 40, rng.Uint32))
		}
		return gobgp.NewAsPathParam(kind, several(rng, 1, 40, func() uint16 { return uint16(rng.Uint32()) }))
	}
	aggregator := gobgp.NewPathAttributeAggregator(uint16(rng.Uint32()), addr(IPv4).String())
	// gobgp guesses the AS width, and can misread several two-byte segments.
	segments := 1
	if as4 {
		segments = 3
		aggregator = gobgp.NewPathAttributeAggregator(rng.Uint32(), addr(IPv4).String())
	}
	optional := []gobgp.PathAttributeInterface{
		aggregator,
		gobgp.NewPathAttributeMultiExitDisc(rng.Uint32()),
		gobgp.NewPathAttributeLocalPref(rng.Uint32()),
		gobgp.NewPathAttributeCommunities(several(rng, 1, 90, rng.Uint32)),
		gobgp.NewPathAttributeLargeCommunities(several(rng, 1, 4, func() *gobgp.LargeCommunity {
			return gobgp.NewLargeCommunity(rng.Uint32(), rng.Uint32(), rng.Uint32())
		})),
		gobgp.NewPathAttributeUnknown(gobgp.BGP_ATTR_FLAG_OPTIONAL, 200, []byte{1, 2, 3}),
		gobgp.NewPathAttributeMpReachNLRI(addr(IPv6).String(), several(rng, 1, 5, v6)),
		gobgp.NewPathAttributeMpUnreachNLRI(several(rng, 1, 5, v6)),
	}
	attrs := append(slices.DeleteFunc(optional, func(gobgp.PathAttributeInterface) bool { return rng.IntN(2) == 0 }),
		gobgp.NewPathAttributeOrigin(uint8(rng.IntN(3))),
		gobgp.NewPathAttributeAsPath(several(rng, 0, segments, segment)),
		gobgp.NewPathAttributeNextHop(addr(IPv4).String()))
	rng.Shuffle(len(attrs), func(i, j int) { attrs[i], attrs[j] = attrs[j], attrs[i] })
	return gobgp.NewBGPUpdateMessage(several(rng, 0, 5, v4), attrs, several(rng, 0, 5, v4))
}

// ourRoutes lists withdrawals and then announcements, each with IPv4 first.
func ourRoutes(u *Update) []route {
	var withdrawn, announced [IPv6 + 1][]route
	for _, g := range u.Groups {
		for p, id := range g.Withdrawn.All() {
			withdrawn[g.Family] = append(withdrawn[g.Family], route{prefix: p.String(), id: id})
		}
		a := g.Attrs
		r := route{nextHop: a.NextHop().String(), path: a.Path().String(), origin: a.Origin()}
		for c := range a.Communities() {
			r.communities += fmt.Sprintln(c)
		}
		for c := range a.LargeCommunities() {
			r.large += fmt.Sprintln(c[0], c[1], c[2])
		}
		if med, ok := a.MED(); ok {
			r.med = fmt.Sprint(med)
		}
		if localPref, ok := a.LocalPref(); ok {
			r.localPref = fmt.Sprint(localPref)
		}
		if as, router, ok := a.Aggregator(); ok {
			r.aggregator = fmt.Sprint(as, router)
		}
		for p, id := range g.Announced.All() {
			r.prefix, r.id = p.String(), id
			announced[g.Family] = append(announced[g.Family], r)
		}
	}
	return slices.Concat(withdrawn[IPv4], withdrawn[IPv6], announced[IPv4], announced[IPv6])
}

func theirRoutes(u *gobgp.BGPUpdate) []route {
	var r route
	var reach gobgp.PathAttributeMpReachNLRI
	var unreach gobgp.PathAttributeMpUnreachNLRI
	for _, attr := range u.PathAttributes {
		switch a := attr.(type) {
		case *gobgp.PathAttributeOrigin:
			r.origin = a.Value
		case *gobgp.PathAttributeAsPath:
			r.path = gobgp.AsPathString(a)
		case *gobgp.PathAttributeNextHop:
			r.nextHop = a.Value.String()
		case *gobgp.PathAttributeMultiExitDisc:
			r.med = fmt.Sprint(a.Value)
		case *gobgp.PathAttributeLocalPref:
			r.localPref = fmt.Sprint(a.Value)
		case *gobgp.PathAttributeAggregator:
			r.aggregator = fmt.Sprint(a.Value.AS, a.Value.Address)
		case *gobgp.PathAttributeCommunities:
			for _, c := range a.Value {
				r.communities += fmt.Sprintln(c)
			}
		case *gobgp.PathAttributeLargeCommunities:
			for _, c := range a.Values {
				r.large += fmt.Sprintln(c.ASN, c.LocalData1, c.LocalData2)
			}
		case *gobgp.PathAttributeMpReachNLRI:
			reach = *a
		case *gobgp.PathAttributeMpUnreachNLRI:
			unreach = *a
		}
	}
	routes := appendRoutes(nil, route{}, u.WithdrawnRoutes)
	routes = appendRoutes(routes, route{}, unreach.Value)
	routes = appendRoutes(routes, r, u.NLRI)
	r.nextHop = reach.Nexthop.String()
	return appendRoutes(routes, r, reach.Value)
}

func appendRoutes[P gobgp.AddrPrefixInterface](routes []route, r route, prefixes []P) []route {
	for _, p := range prefixes {
		r.prefix, r.id = p.String(), p.PathIdentifier()
		routes = append(routes, r)
	}
	return routes
}
