package flatmap_test

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"testing"

	"github.com/needle-bgp/needle/internal/base/flatmap"
)

func TestAMapHoldsWhatGosDoes(t *testing.T) {
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		var m flatmap.Map[int]
		model := map[uint64]int{}
		for step := range 2000 {
			key := random.Uint64N(4<<(seed/2)) << (3 * seed)
			m.Prefetch(key)
			got, ok := m.Get(key)
			if want, has := model[key]; got != want || ok != has || m.Len() != len(model) {
				t.Fatalf("seed %d, step %d: key %d of %d has %d, %v; want %d, %v of %d", seed, step, key, m.Len(), got, ok, want, has, len(model))
			}
			*m.At(key) += step
			model[key] += step
			if random.IntN(3) == 0 {
				key = random.Uint64N(4<<(seed/2)) << (3 * seed)
				m.Delete(key)
				delete(model, key)
			}
			if random.IntN(300) == 0 {
				odd := func(_ uint64, value int) bool { return value%2 == 1 }
				m.DeleteFunc(odd)
				maps.DeleteFunc(model, odd)
			}
		}
		if !maps.Equal(maps.Collect(m.All()), model) {
			t.Errorf("seed %d: the contents differ", seed)
		}
	}
}

func TestEveryPrefixOfAnAddressIsItsOwnKey(t *testing.T) {
	var x flatmap.Prefixes[netip.Prefix]
	var all []netip.Prefix
	for _, text := range []string{"0.0.0.0", "255.255.255.255", "::", "ffff:ffff::", "::ffff:255.255.255.255", "ffff:ffff:ffff:ffff:ffff::1"} {
		for addr, bits := netip.MustParseAddr(text), 0; bits <= addr.BitLen(); bits++ {
			p := netip.PrefixFrom(addr, bits).Masked()
			x.Put(p, p)
			all = append(all, p)
		}
	}
	for _, p := range all {
		if got, ok := x.Get(p); !ok || got != p {
			t.Errorf("%v has %v, %v", p, got, ok)
		}
	}
	for _, p := range all {
		x.Delete(p)
		if _, ok := x.Get(p); ok {
			t.Errorf("%v is there after it was deleted", p)
		}
	}
}
