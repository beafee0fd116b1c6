package flows

import (
	"encoding/binary"
	"net/netip"
	"slices"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func be[T uint16 | uint32](numbers ...T) []byte {
	return must(binary.Append(nil, binary.BigEndian, numbers))
}

var (
	u16, u32 = be[uint16], be[uint32]
	join     = slices.Concat[[]byte]
)

func ip(text string) []byte { return netip.MustParseAddr(text).AsSlice() }

func set(id uint16, parts ...[]byte) []byte {
	body := join(parts...)
	return join(u16(id, uint16(4+len(body))), body)
}

func v9(source uint32, sets ...[]byte) []byte {
	return join(u16(9, 1), u32(0, 0, 0, source), join(sets...))
}

func ipfix(domain uint32, sets ...[]byte) []byte {
	body := join(sets...)
	return join(u16(10, uint16(16+len(body))), u32(0, 0, domain), body)
}

func v5(rate uint16, to string, bytes uint32) []byte {
	return join(u16(5, 1), u32(0, 0, 0, 0), u16(0, rate), u32(0), ip(to), u32(0, 0, 1, bytes), make([]byte, 24))
}

func item(format uint32, parts ...[]byte) []byte {
	body := join(parts...)
	body = append(body, make([]byte, -len(body)&3)...)
	return join(u32(format, uint32(len(body))), body)
}

func sFlow(samples ...[]byte) []byte {
	return join(u32(5, 1), ip("192.0.2.1"), u32(0, 0, 0, uint32(len(samples))), join(samples...))
}

func sample(rate uint32, records ...[]byte) []byte {
	return item(1, u32(0, 0, rate, 0, 0, 1, 2, uint32(len(records))), join(records...))
}

func rawHeader(protocol uint32, header []byte) []byte {
	return item(1, u32(protocol, 1518, 4, uint32(len(header))), header)
}

func frame(parts ...[]byte) []byte { return join(make([]byte, 12), join(parts...)) }

func ipv4Header(to string, length uint16) []byte {
	return join(u16(0x4500, length), u32(0, 0x40fd0000, 1), ip(to))
}

func ipv6Header(to string, length uint16) []byte {
	return join(u32(6<<28), u16(length-40, 0x3b40), ip("2001:db8::"), ip(to))
}
