package icmp

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// family is what differs between ICMP and ICMPv6.
type family struct {
	network        string
	request, reply icmp.Type
	// quoted splits the start of a packet, as an error message quotes it. It
	// returns no payload unless that is an echo request.
	quoted func(packet []byte) (to netip.Addr, payload []byte)
}

var (
	ipv4Family = family{"ip4", ipv4.ICMPTypeEcho, ipv4.ICMPTypeEchoReply, quotedIPv4}
	ipv6Family = family{"ip6", ipv6.ICMPTypeEchoRequest, ipv6.ICMPTypeEchoReply, quotedIPv6}
)

const echoHeaderLen = 8

// echo identifies one request.
type echo struct {
	target  netip.Addr
	id, seq uint16
}

// marshal keeps the checksum constant, because load balancers hash it where they
// would hash a port. A word and its complement add nothing to a checksum, so the
// payload holds those of the two fields that vary.
// The kernel sums ICMPv6 if there is no pseudo-header.
func (f family) marshal(e echo, pseudoHeader []byte) ([]byte, error) {
	payload := binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(nil, ^e.id), ^e.seq)
	body := &icmp.Echo{ID: int(e.id), Seq: int(e.seq), Data: append(payload, "needle probe"...)}
	return (&icmp.Message{Type: f.request, Body: body}).Marshal(pseudoHeader)
}

// parse finds the request that a message answers. The kind is Silent if there is
// none.
func (f family) parse(message []byte, from netip.Addr) (echo, Kind) {
	m, err := icmp.ParseMessage(f.request.Protocol(), message)
	if err != nil {
		return echo{}, Silent
	}
	switch body := m.Body.(type) {
	case *icmp.Echo:
		if m.Type == f.reply {
			return echo{from, uint16(body.ID), uint16(body.Seq)}, Echoed
		}
	case *icmp.TimeExceeded:
		return f.parseQuote(body.Data, Expired)
	case *icmp.DstUnreach:
		return f.parseQuote(body.Data, Unreachable)
	}
	return echo{}, Silent
}

func (f family) parseQuote(packet []byte, kind Kind) (echo, Kind) {
	target, request := f.quoted(packet)
	if request == nil {
		return echo{}, Silent
	}
	return echo{target, binary.BigEndian.Uint16(request[4:]), binary.BigEndian.Uint16(request[6:])}, kind
}

func quotedIPv4(packet []byte) (netip.Addr, []byte) {
	if len(packet) < ipv4.HeaderLen || int(packet[9]) != ipv4.ICMPTypeEcho.Protocol() {
		return netip.Addr{}, nil
	}
	start := int(packet[0]&0x0f) * 4
	if start < ipv4.HeaderLen || len(packet) < start+echoHeaderLen || ipv4.ICMPType(packet[start]) != ipv4.ICMPTypeEcho {
		return netip.Addr{}, nil
	}
	return netip.AddrFrom4([4]byte(packet[16:])), packet[start:]
}

func quotedIPv6(packet []byte) (netip.Addr, []byte) {
	if len(packet) < ipv6.HeaderLen+echoHeaderLen || int(packet[6]) != ipv6.ICMPTypeEchoRequest.Protocol() ||
		ipv6.ICMPType(packet[ipv6.HeaderLen]) != ipv6.ICMPTypeEchoRequest {
		return netip.Addr{}, nil
	}
	return netip.AddrFrom16([16]byte(packet[24:])), packet[ipv6.HeaderLen:]
}
