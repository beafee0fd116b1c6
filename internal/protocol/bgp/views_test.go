package bgp

import (
	"slices"
	"testing"
)

func TestPath(t *testing.T) {
	for _, c := range []struct {
		hex, text     string
		length        int
		origin        uint32
		sequence, all []uint32
	}{
		{"", "", 0, 0, nil, nil},
		{"0203 00000001 00000001 00000002", "1 1 2", 3, 2, []uint32{1, 1, 2}, []uint32{1, 1, 2}},
		{"0201 00000001 0102 00000002 00000003", "1 {2,3}", 2, 0, []uint32{1}, []uint32{1, 2, 3}},
		{"0201 00000001 0101 00000002", "1 {2}", 2, 2, []uint32{1}, []uint32{1, 2}},
		{"0302 00000001 00000002 0402 00000003 00000004", "(1 2) [3,4]", 0, 0, nil, []uint32{1, 2, 3, 4}},
		{"0201 00000001 0202 0000", "1", 1, 1, []uint32{1}, []uint32{1}},
	} {
		p := Path(unhex(c.hex))
		sequence, all := slices.Collect(p.Sequence()), slices.Collect(p.All())
		if p.String() != c.text || p.Len() != c.length || p.Origin() != c.origin ||
			!slices.Equal(sequence, c.sequence) || !slices.Equal(all, c.all) {
			t.Errorf("%q: got %q, length %d, origin %d, sequence %v, all %v", c.text, p, p.Len(), p.Origin(), sequence, all)
		}
	}
}

func TestCheckRefusesOtherForms(t *testing.T) {
	for _, attrs := range []string{
		path4 + origin, origin + origin, "50 01 0001 00", origin + path2, origin + "40 02", reach6,
		"80 0f 03 0002 01", nextHop + "80 0e 11 10" + hop6,
	} {
		if Attrs(unhex(attrs)).Check() == nil {
			t.Errorf("%s passed", attrs)
		}
	}
}
