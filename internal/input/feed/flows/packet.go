package flows

import (
	"encoding/binary"
	"net/netip"
)

const (
	etherIPv4 = 0x0800
	etherIPv6 = 0x86dd
	etherMPLS = 0x8847
	etherVLAN = 0x8100
	etherQinQ = 0x88a8
)

// ethernetPacket is ipPacket for the start of a frame, under any VLAN tags and
// MPLS labels.
func ethernetPacket(b []byte) (to netip.Addr, length uint64) {
	const addresses, tag, label = 12, 4, 4
	for at := addresses; at+2 <= len(b); at += tag {
		switch rest := b[at+2:]; binary.BigEndian.Uint16(b[at:]) {
		case etherVLAN, etherQinQ:
			continue
		case etherIPv4, etherIPv6:
			return ipPacket(rest)
		case etherMPLS:
			for ; len(rest) >= label; rest = rest[label:] {
				if bottom := rest[2]&1 != 0; bottom {
					return ipPacket(rest[label:])
				}
			}
		}
		break
	}
	return netip.Addr{}, 0
}

// ipPacket returns the destination and length in an IP header, or zeros. The
// length leaves out the link layer, as NetFlow does.
func ipPacket(b []byte) (to netip.Addr, length uint64) {
	const ipv4Header, ipv6Header = 20, 40
	switch {
	case len(b) >= ipv4Header && b[0]>>4 == 4:
		return netip.AddrFrom4([4]byte(b[16:])), number(b[2:4])
	case len(b) >= ipv6Header && b[0]>>4 == 6:
		return netip.AddrFrom16([16]byte(b[24:])), ipv6Header + number(b[4:6])
	}
	return netip.Addr{}, 0
}
