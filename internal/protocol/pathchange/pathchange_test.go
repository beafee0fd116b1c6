package pathchange_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/needle-bgp/needle/internal/protocol/pathchange"
	"github.com/needle-bgp/needle/schemas"
)

func prefix(text string) pathchange.Prefix { return pathchange.PrefixOf(netip.MustParsePrefix(text)) }

func describe(m *pathchange.Move) string {
	return fmt.Sprint(m.Flags, m.Prefix.Net(), m.Path.ASes(), m.Was.ASes(), m.Watch)
}

func sample() (packed []byte, texts []string) {
	var w pathchange.Writer
	for _, m := range []*pathchange.Move{
		{Prefix: prefix("10.0.0.0/9"), Path: pathchange.Path{3: 1, 7: 2}, Flags: pathchange.Quiet},
		{Prefix: prefix("2001:db8::1/128"), Path: pathchange.Path{3: 1, 7: 2}, Flags: pathchange.Warned, Was: pathchange.Path{3: 9}},
		{Prefix: prefix("0.0.0.0/0"), Watch: &schemas.Watch{Group: "noc"}},
	} {
		w.Add(m)
		texts = append(texts, describe(m))
	}
	return w.Take(), texts
}

func read(packed []byte) (again []byte, texts []string) {
	var w pathchange.Writer
	for r := pathchange.NewReader(packed); r.Next(); {
		w.Add(&r.Move)
		texts = append(texts, describe(&r.Move))
	}
	return w.Take(), texts
}

func TestRoundTrip(t *testing.T) {
	packed, want := sample()
	if _, got := read(packed); !slices.Equal(got, want) || pathchange.Check(packed) != nil {
		t.Errorf("got %q, want %q", got, want)
	}
	for _, bad := range [][]byte{packed[:len(packed)-1], {0, 66, 5, 1, 2, 3, 4, 5, 0}, {0, 0, 0, 1, 7}, {2, 0, 0, 0, 1, 0xff, 0, 0}} {
		if pathchange.Check(bad) == nil {
			t.Errorf("% x was accepted", bad)
		}
	}
}

func TestWider(t *testing.T) {
	if got := prefix("10.1.0.0/16").Wider(); got != prefix("10.0.0.0/15") {
		t.Errorf("got %v", got.Net())
	}
}

func FuzzReader(f *testing.F) {
	packed, _ := sample()
	f.Add(packed)
	f.Fuzz(func(t *testing.T, packed []byte) {
		again, want := read(packed)
		if _, got := read(again); !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}
