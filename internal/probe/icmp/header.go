package icmp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// The options of RFC 791, section 3.1.
const (
	optionEnd         = 0
	optionNothing     = 1
	optionRecordRoute = 7

	recordSlots = 9
	// recordStart is the length of the option's type, length and pointer.
	recordStart = 3
)

// marshalWhole returns a request with its IP header, which is the way to choose
// the source freely.
func (f family) marshalWhole(p Packet, request echo) ([]byte, error) {
	switch {
	case p.Source.IsValid() && p.Source.Is4() != p.To.Is4():
		return nil, fmt.Errorf("the source %v is of the other family", p.Source)
	case p.RecordRoute && !p.To.Is4():
		return nil, errors.New("IPv6 has no Record Route")
	}
	source, to := p.Source.AsSlice(), p.To.AsSlice()
	if p.To.Is6() {
		message, err := f.marshal(request, icmp.IPv6PseudoHeader(source, to))
		header := binary.BigEndian.AppendUint16([]byte{ipv6.Version << 4, 0, 0, 0}, uint16(len(message)))
		return slices.Concat(header, []byte{byte(f.request.Protocol()), p.TTL}, source, to, message), err
	}
	message, err := f.marshal(request, nil)
	if err != nil {
		return nil, err
	}
	// The kernel fills in the checksum, and a source that is missing.
	h := ipv4.Header{Version: ipv4.Version, TTL: int(p.TTL), Protocol: f.request.Protocol(), Src: source, Dst: to}
	if p.RecordRoute {
		const length = recordStart + 4*recordSlots
		h.Options = []byte{optionRecordRoute, length, recordStart + 1, length: optionEnd}
	}
	h.Len = ipv4.HeaderLen + len(h.Options)
	h.TotalLen = h.Len + len(message)
	header, err := h.Marshal()
	return append(header, message...), err
}

// stripIPv4 returns the payload of a packet and the addresses in its Record Route
// option. A damaged option has none.
func stripIPv4(packet []byte) (payload []byte, recorded []netip.Addr) {
	h, err := ipv4.ParseHeader(packet)
	if err != nil {
		return nil, nil
	}
	payload = packet[h.Len:]
	for rest := h.Options; len(rest) >= recordStart && rest[0] != optionEnd; {
		length := int(rest[1])
		switch {
		case rest[0] == optionNothing:
			length = 1
		case length < 2 || length > len(rest):
			return payload, nil
		case rest[0] == optionRecordRoute:
			// The pointer is to the first free byte, and counts from 1.
			for at := recordStart; at+4 <= min(length, int(rest[2])-1); at += 4 {
				recorded = append(recorded, netip.AddrFrom4([4]byte(rest[at:])))
			}
			return payload, recorded
		}
		rest = rest[length:]
	}
	return payload, nil
}
