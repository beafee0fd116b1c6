package sim

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"github.com/osrg/gobgp/v3/pkg/packet/mrt"
)

const collectorAddress = "10.7.0.1"

func (w *world) peerAddress(peer node) string { return place{peer, corePart}.address().String() }

func (w *world) attributes(s sighting) []bgp.PathAttributeInterface {
	var path []uint32
	for _, n := range s.path {
		path = append(path, w.fabric.ases[n])
	}
	return []bgp.PathAttributeInterface{
		bgp.NewPathAttributeOrigin(bgp.BGP_ORIGIN_ATTR_TYPE_IGP),
		bgp.NewPathAttributeAsPath([]bgp.AsPathParamInterface{bgp.NewAs4PathParam(bgp.BGP_ASPATH_ATTR_TYPE_SEQ, path)}),
		bgp.NewPathAttributeNextHop(w.peerAddress(s.peer)),
	}
}

func (w *world) tableDump() ([]byte, error) {
	var f mrtFile
	var peers []*mrt.Peer
	for _, peer := range w.peers {
		peers = append(peers, mrt.NewPeer(w.peerAddress(peer), w.peerAddress(peer), w.fabric.ases[peer], true))
	}
	f.add(w.start, mrt.TABLE_DUMPv2, mrt.PEER_INDEX_TABLE, mrt.NewPeerIndexTable(collectorAddress, "", peers))
	var sequence uint32
	for routes := range slices.Chunk(w.baseline, len(w.peers)) {
		var entries []*mrt.RibEntry
		for i, s := range routes {
			entries = append(entries, mrt.NewRibEntry(uint16(i), uint32(s.at.Unix()), 0, w.attributes(s), false))
		}
		f.add(w.start, mrt.TABLE_DUMPv2, mrt.RIB_IPV4_UNICAST, mrt.NewRib(sequence, nlri(routes[0].prefix)[0], entries))
		sequence++
	}
	return f.data, f.err
}

func (w *world) updates() ([]byte, error) {
	var f mrtFile
	for _, s := range w.log {
		prefixes := nlri4([]netip.Prefix{s.prefix})
		update := bgp.NewBGPUpdateMessage(prefixes, nil, nil)
		if s.path != nil {
			update = bgp.NewBGPUpdateMessage(nil, w.attributes(s), prefixes)
		}
		f.add(s.at, mrt.BGP4MP, mrt.MESSAGE_AS4,
			mrt.NewBGP4MPMessage(w.fabric.ases[s.peer], collectorAS, 0, w.peerAddress(s.peer), collectorAddress, true, update))
	}
	return f.data, f.err
}

// These are the parts of a RIPE Atlas result that a traceroute needs.
type (
	atlasResult struct {
		Type        string     `json:"type"`
		Probe       uint32     `json:"prb_id"`
		Source      netip.Addr `json:"src_addr"`
		Destination netip.Addr `json:"dst_addr"`
		Timestamp   int64      `json:"timestamp"`
		Hops        []atlasHop `json:"result"`
	}
	atlasHop struct {
		TTL     int          `json:"hop"`
		Replies []atlasReply `json:"result"`
	}
	atlasReply struct {
		From netip.Addr `json:"from"`
		RTT  float64    `json:"rtt"`
	}
)

// traceroutes have a hop for each AS, and one for the target.
func (w *world) traceroutes() ([]byte, error) {
	const millisecondsPerHop = 7
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	for _, t := range w.traces {
		as := w.fabric.ases[t.path[0]]
		result := atlasResult{Type: "traceroute", Probe: as, Source: w.fabric.Host(as), Destination: payments.prefix.Addr().Next(), Timestamp: t.at.Unix()}
		answer := func(from netip.Addr) {
			ttl := len(result.Hops) + 1
			result.Hops = append(result.Hops, atlasHop{ttl, []atlasReply{{from, float64(ttl * millisecondsPerHop)}}})
		}
		for _, n := range t.path {
			answer(place{n, corePart}.address())
		}
		if t.arrives {
			answer(result.Destination)
		}
		if err := encoder.Encode(result); err != nil {
			return nil, err
		}
	}
	return out.Bytes(), nil
}

// addresses maps hops to ASes, in CAIDA's format.
func (w *world) addresses() ([]byte, error) {
	var out bytes.Buffer
	add := func(p netip.Prefix, as uint32) { fmt.Fprintf(&out, "%s\t%d\t%d\n", p.Addr(), p.Bits(), as) }
	for _, as := range w.fabric.ases {
		_, block := w.fabric.Prefixes(as)
		add(block, as)
	}
	for _, h := range holdings() {
		add(h.prefix, localAS)
	}
	return out.Bytes(), nil
}
