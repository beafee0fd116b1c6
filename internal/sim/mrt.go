package sim

import (
	"net/netip"
	"slices"
	"time"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"github.com/osrg/gobgp/v3/pkg/packet/mrt"
)

// mrtFile gathers records, and keeps the first error. gobgp does the encoding,
// so the simulator shares no mistake with needle's decoder.
type mrtFile struct {
	data []byte
	err  error
}

func (f *mrtFile) add(at time.Time, kind mrt.MRTType, subtype mrt.MRTSubTyper, body mrt.Body) {
	if f.err != nil {
		return
	}
	var record *mrt.MRTMessage
	if record, f.err = mrt.NewMRTMessage(uint32(at.Unix()), kind, subtype, body); f.err != nil {
		return
	}
	var data []byte
	data, f.err = record.Serialize()
	f.data = append(f.data, data...)
}

func (s *Scenario) tableDump() ([]byte, error) {
	var f mrtFile
	m := s.monitor
	var peers []*mrt.Peer
	for _, r := range m.net.routers {
		peers = append(peers, mrt.NewPeer(r.Loopback.String(), r.Loopback.String(), localAS, true))
	}
	f.add(s.Start, mrt.TABLE_DUMPv2, mrt.PEER_INDEX_TABLE, mrt.NewPeerIndexTable(monitorAddress.String(), "", peers))

	learned := uint32(s.Start.Add(-time.Hour).Unix())
	for sequence, d := range s.destinations {
		var entries []*mrt.RibEntry
		for i, r := range m.net.routers {
			if rt := m.baseline[r][d]; rt.exists() {
				entries = append(entries, mrt.NewRibEntry(uint16(i), learned, 0, m.attributes(r, rt, d.prefix), false))
			}
		}
		if entries == nil {
			continue // It appeared later.
		}
		subtype := mrt.RIB_IPV4_UNICAST
		if d.prefix.Addr().Is6() {
			subtype = mrt.RIB_IPV6_UNICAST
		}
		f.add(s.Start, mrt.TABLE_DUMPv2, subtype, mrt.NewRib(uint32(sequence), nlri(d.prefix)[0], entries))
	}
	return f.data, f.err
}

func (s *Scenario) updates() ([]byte, error) {
	var f mrtFile
	for _, msg := range s.monitor.log {
		peer, local := msg.from.Loopback.String(), monitorAddress.String()
		send := func(update *bgp.BGPMessage) {
			f.add(msg.at, mrt.BGP4MP, mrt.MESSAGE_AS4, mrt.NewBGP4MPMessage(localAS, localAS, 0, peer, local, true, update))
		}
		pass := func(states ...mrt.BGPState) {
			for i, state := range states[1:] {
				f.add(msg.at, mrt.BGP4MP, mrt.STATE_CHANGE_AS4, mrt.NewBGP4MPStateChange(localAS, localAS, 0, peer, local, true, states[i], state))
			}
		}
		switch msg.kind {
		case routes:
			send(s.monitor.update(msg))
		case feedDown:
			pass(mrt.ESTABLISHED, mrt.IDLE)
		case feedUp:
			pass(mrt.IDLE, mrt.CONNECT, mrt.OPENSENT, mrt.OPENCONFIRM, mrt.ESTABLISHED)
		case endOfRIB:
			send(bgp.NewEndOfRib(bgp.RF_IPv4_UC))
			send(bgp.NewEndOfRib(bgp.RF_IPv6_UC))
		}
	}
	return f.data, f.err
}

func (m *monitor) update(msg message) *bgp.BGPMessage {
	switch ipv6 := msg.prefixes[0].Addr().Is6(); {
	case msg.route.exists() && ipv6:
		return bgp.NewBGPUpdateMessage(nil, m.attributes(msg.from, msg.route, msg.prefixes...), nil)
	case msg.route.exists():
		return bgp.NewBGPUpdateMessage(nil, m.attributes(msg.from, msg.route, msg.prefixes...), nlri4(msg.prefixes))
	case ipv6:
		unreach := bgp.NewPathAttributeMpUnreachNLRI(nlri(msg.prefixes...))
		return bgp.NewBGPUpdateMessage(nil, []bgp.PathAttributeInterface{unreach}, nil)
	default:
		return bgp.NewBGPUpdateMessage(nlri4(msg.prefixes), nil, nil)
	}
}

// attributes describes r's route to prefixes of one family.
func (m *monitor) attributes(r *router, rt route, prefixes ...netip.Prefix) []bgp.PathAttributeInterface {
	ipv6 := prefixes[0].Addr().Is6()
	attrs := []bgp.PathAttributeInterface{
		bgp.NewPathAttributeOrigin(bgp.BGP_ORIGIN_ATTR_TYPE_IGP),
		bgp.NewPathAttributeAsPath([]bgp.AsPathParamInterface{bgp.NewAs4PathParam(bgp.BGP_ASPATH_ATTR_TYPE_SEQ, rt.path)}),
		bgp.NewPathAttributeLocalPref(rt.via.neighbour.localPref),
	}
	if nextHop := m.nextHop(r, rt, ipv6).String(); ipv6 {
		attrs = append(attrs, bgp.NewPathAttributeMpReachNLRI(nextHop, nlri(prefixes...)))
	} else {
		attrs = append(attrs, bgp.NewPathAttributeNextHop(nextHop))
	}
	if rt.med != 0 {
		attrs = append(attrs, bgp.NewPathAttributeMultiExitDisc(rt.med))
	}
	if egress := rt.via.router; egress != r {
		attrs = append(attrs,
			bgp.NewPathAttributeOriginatorId(egress.Loopback.String()),
			bgp.NewPathAttributeClusterList([]string{r.Loopback.String()}))
	}
	slices.SortFunc(attrs, func(a, b bgp.PathAttributeInterface) int { return int(a.GetType()) - int(b.GetType()) })
	return attrs
}

func nlri(prefixes ...netip.Prefix) []bgp.AddrPrefixInterface {
	out := make([]bgp.AddrPrefixInterface, len(prefixes))
	for i, p := range prefixes {
		if p.Addr().Is4() {
			out[i] = bgp.NewIPAddrPrefix(uint8(p.Bits()), p.Addr().String())
		} else {
			out[i] = bgp.NewIPv6AddrPrefix(uint8(p.Bits()), p.Addr().String())
		}
	}
	return out
}

func nlri4(prefixes []netip.Prefix) []*bgp.IPAddrPrefix {
	out := make([]*bgp.IPAddrPrefix, len(prefixes))
	for i, p := range prefixes {
		out[i] = bgp.NewIPAddrPrefix(uint8(p.Bits()), p.Addr().String())
	}
	return out
}
