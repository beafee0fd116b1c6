package varint

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"
)

func TestValuesReadBackWholeOrNotAtAll(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		u, i, b, s := rapid.Uint64().Draw(t, "u"), rapid.Int64().Draw(t, "i"), rapid.Bool().Draw(t, "b"), rapid.SliceOf(rapid.Byte()).Draw(t, "s")
		data := Writer{}.Uint(u).Int(i).Bool(b).Bytes(s)
		r := NewReader(data)
		if r.Uint() != u || r.Int() != i || r.Bool() != b || !bytes.Equal(r.Bytes(), s) || r.More() || r.Err() != nil {
			t.Fatalf("%x does not read back: %v", data, r.Err())
		}
		for n := range data {
			r := NewReader(data[:n])
			if _, _, _, s := r.Uint(), r.Int(), r.Bool(), r.Bytes(); s != nil || r.Err() == nil {
				t.Fatalf("%d bytes of %x were accepted", n, data)
			}
		}
	})
}

func TestReaderStopsAtItsFirstError(t *testing.T) {
	r := NewReader(Writer{}.Uint(2).Uint(3).Uint(1))
	got := [...]int{r.Below(3, "row"), r.Below(3, "row"), r.Below(3, "column")}
	if got != [...]int{2, 0, 0} || r.More() || r.Err() == nil || r.Err().Error() != "row 3 is out of range" {
		t.Errorf("got %v, %v", got, r.Err())
	}
}

func TestKeysSortAsTheirIDs(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		a, b := rapid.Uint32().Draw(t, "a"), rapid.Uint32().Draw(t, "b")
		if id, err := ParseKey(Key(a)); id != a || err != nil || (a < b) != (Key(a) < Key(b)) {
			t.Fatalf("keys %s and %s; the first reads as %d, %v", Key(a), Key(b), id, err)
		}
	})
	for _, key := range []string{"", "01", "0000000g", "0000000001"} {
		if _, err := ParseKey(key); err == nil {
			t.Errorf("%q was accepted", key)
		}
	}
}
