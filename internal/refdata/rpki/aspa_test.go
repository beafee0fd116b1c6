package rpki

import (
	"encoding/binary"
	"slices"
	"testing"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
)

func segment(kind byte, ases []uint32) bgp.Path {
	p := bgp.Path{kind, byte(len(ases))}
	for _, as := range ases {
		p = binary.BigEndian.AppendUint32(p, as)
	}
	return p
}

func TestAPathWithASetIsInvalid(t *testing.T) {
	set := func(ases ...uint32) bgp.Path { return segment(1, ases) }
	sequence := func(ases ...uint32) bgp.Path { return segment(2, ases) }
	confederationSet := func(ases ...uint32) bgp.Path { return segment(4, ases) }
	// 1 and 2 have no providers, and 10 is below 1.
	s := New(nil, []ASPA{{1, nil}, {2, nil}, {10, []uint32{1}}})
	for name, c := range map[string]struct {
		segments []bgp.Path
		culprit  uint32 // 0 for a path that passes
	}{
		"no set":                     {[]bgp.Path{sequence(2, 1, 10)}, 0},
		"a confederation's set":      {[]bgp.Path{confederationSet(66, 67), sequence(2, 1, 10)}, 0},
		"a leaker in a sequence":     {[]bgp.Path{sequence(2, 66, 1, 10)}, 66},
		"a leaker in a set":          {[]bgp.Path{sequence(2), set(66), sequence(1, 10)}, 66},
		"a set that no ASPA touches": {[]bgp.Path{sequence(7), set(66), sequence(8, 9)}, 66},
		"an aggregate":               {[]bgp.Path{sequence(2, 1, 10, 10), set(2, 66)}, 10},
		"a leaked aggregate":         {[]bgp.Path{sequence(2, 66, 1, 10), set(20, 21)}, 66},
		"poisoning with a set":       {[]bgp.Path{sequence(1, 10), set(66), sequence(10)}, 10},
		"nothing but a set":          {[]bgp.Path{set(66)}, 66},
	} {
		received := slices.Concat(c.segments...)
		path := slices.Compact(slices.Collect(received.Sequence()))
		if culprit, invalid := s.Route(received, path); culprit != c.culprit || invalid != (c.culprit != 0) {
			t.Errorf("%s, %v: got AS%d, %v; want AS%d", name, received, culprit, invalid, c.culprit)
		}
		if _, invalid := New(nil, nil).Route(received, path); invalid {
			t.Errorf("%s is invalid with no ASPAs", name)
		}
	}
}
