package icmp

import (
	"math"
	"net/netip"
	"testing"
)

func TestChecksumIsTheSameForEveryPacket(t *testing.T) {
	flows := map[[4]byte]bool{}
	for _, id := range []uint16{0, 1, 0x8000, math.MaxUint16} {
		for seq := range math.MaxUint16 + 1 {
			message, err := ipv4Family.marshal(echo{id: id, seq: uint16(seq)}, nil)
			if err != nil {
				t.Fatal(err)
			}
			flows[[4]byte(message)] = true
		}
	}
	if len(flows) != 1 {
		t.Errorf("packets start in %d ways", len(flows))
	}
}

// FuzzParse also checks that an error message is never taken for an arrival.
func FuzzParse(f *testing.F) {
	f.Add([]byte{11, 0, 0, 0, 0, 0, 0, 0, 0x45, 0, 0, 28, 0, 0, 0, 0, 1, 1, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2, 8, 0, 0, 0, 0, 1, 0, 2})
	f.Add([]byte{3, 0, 0, 0, 0, 0, 0, 0, 0x4f, 0, 0, 28, 0, 0, 0, 0, 1, 1, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2, 8})
	f.Add(append([]byte{3, 0, 0, 0, 0, 0, 0, 0, 0x60, 0, 0, 0, 0, 8, 58, 1, 48: 128}, make([]byte, 7)...))
	f.Add([]byte{8, 0, 0, 0, 0, 1, 0, 2})
	f.Add([]byte{0x47, 20: 1, 7, 7, 8, 192, 0, 2, 1})
	f.Fuzz(func(t *testing.T, message []byte) {
		if _, recorded := stripIPv4(message); len(recorded) > recordSlots {
			t.Errorf("%d addresses are recorded", len(recorded))
		}
		for reply, family := range map[byte]family{0: ipv4Family, 129: ipv6Family} {
			request, kind := family.parse(message, netip.IPv6Loopback())
			if (kind != Silent) != request.target.IsValid() || kind == Echoed && message[0] != reply {
				t.Errorf("%s: got %v of kind %d", family.network, request, kind)
			}
		}
	})
}
