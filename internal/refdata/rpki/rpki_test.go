package rpki

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
)

type roa struct {
	prefix netip.Prefix
	max    int
	as     uint32
}

// randomPrefix draws from few prefixes, so that they nest and repeat.
func randomPrefix(r *rand.Rand) netip.Prefix {
	b := make([]byte, []int{4, 16}[r.IntN(2)])
	at := r.IntN(2) * (len(b) - 1)
	b[at] = byte(r.IntN(8) << 5)
	addr, _ := netip.AddrFromSlice(b)
	return netip.PrefixFrom(addr, 8*at+r.IntN(5)).Masked()
}

func randomSet(r *rand.Rand) (*Set, []roa, map[uint32][]uint32) {
	var roas []roa
	var vrps []VRP
	for range r.IntN(20) {
		p := randomPrefix(r)
		a := roa{p, p.Bits() + r.IntN(3), r.Uint32N(4)}
		v, _ := NewVRP(a.prefix, a.max, a.as)
		roas, vrps = append(roas, a), append(vrps, v)
	}
	providers := map[uint32][]uint32{}
	var aspas []ASPA
	for range r.IntN(12) {
		a := ASPA{1 + r.Uint32N(7), []uint32{r.Uint32N(8), r.Uint32N(8)}[:r.IntN(3)]}
		aspas, providers[a.Customer] = append(aspas, a), append(providers[a.Customer], a.Providers...)
	}
	return New(vrps, aspas), roas, providers
}

func TestOriginAgainstModel(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	seen := map[State]bool{}
	for range 20_000 {
		s, roas, _ := randomSet(r)
		p, origin, want := randomPrefix(r), r.Uint32N(4), NotFound
		for _, a := range roas {
			if a.prefix.Bits() <= p.Bits() && a.prefix.Contains(p.Addr()) && want != Valid {
				if want = Invalid; origin != 0 && a.as == origin && p.Bits() <= a.max {
					want = Valid
				}
			}
		}
		if seen[want] = true; s.Origin(p, origin) != want {
			t.Fatalf("%v from AS%d is %v, want %v, given %v", p, origin, s.Origin(p, origin), want, roas)
		}
	}
	if len(seen) != 3 {
		t.Errorf("only %v came up", seen)
	}
}

// A path is possible if it has a top link that both ends can climb to.
func TestPathAgainstModel(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	invalid := 0
	for range 20_000 {
		s, _, providers := randomSet(r)
		var path []uint32
		for _, as := range r.Perm(7)[:1+r.IntN(7)] {
			path = append(path, uint32(as+1))
		}
		mayClimb := func(from, to int) bool {
			list, attested := providers[path[from]]
			return !attested || slices.Contains(list, path[to])
		}
		possible := len(path) == 1
		for top := range len(path) - 1 {
			ok := true
			for i := range len(path) - 1 {
				ok = ok && (i == top || i < top && mayClimb(i, i+1) || i > top && mayClimb(i+1, i))
			}
			possible = possible || ok
		}
		culprit, got := s.Path(path)
		if got == possible || got && !slices.Contains(path[1:len(path)-1], culprit) {
			t.Fatalf("%v gives AS%d, %v with %v", path, culprit, got, providers)
		}
		if got {
			invalid++
		}
	}
	if invalid < 1000 {
		t.Errorf("only %d paths were invalid", invalid)
	}
}

func TestCulprit(t *testing.T) {
	// 1 and 2 have no providers. 10 is below 1, and 66 is below 2 and 3.
	s := New(nil, []ASPA{{1, nil}, {2, nil}, {10, []uint32{1}}, {66, []uint32{2, 3}}})
	for name, path := range map[string][]uint32{
		"a leak":               {2, 66, 1, 10},
		"a leak further down":  {2, 66, 3, 1, 10},
		"a forged origin":      {2, 3, 66, 10},
		"an unattested forger": {2, 99, 10},
	} {
		if culprit, invalid := s.Path(path); !invalid || culprit != slices.Max(path) {
			t.Errorf("%s gives AS%d, %v", name, culprit, invalid)
		}
	}
	p, path := netip.MustParsePrefix("10.0.0.0/8"), []uint32{2, 66, 1, 10}
	if n := testing.AllocsPerRun(10, func() { s.Origin(p, 1); s.Path(path) }); n > 0 {
		t.Errorf("look-ups allocate %v times", n)
	}
	var none *Set
	if _, invalid := none.Path(path); invalid || none.Origin(p, 1) != NotFound {
		t.Error("a nil set knows something")
	}
}

func TestDifferencesAndEncoding(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 3))
	for range 2000 {
		a, _, _ := randomSet(r)
		b, _, _ := randomSet(r)
		for _, changed := range []*Set{a.Apply(a.Minus(b), b.Minus(a)), a.Apply(a.Minus(b), b), a.Apply(a, b)} {
			got, err := Decode(changed.Encode())
			if err != nil || !slices.Equal(got.vrps, b.vrps) || !slices.Equal(got.pairs, b.pairs) {
				t.Fatalf("got %v, %v; want %v", got, err, b)
			}
		}
	}
}

func FuzzDecode(f *testing.F) {
	s, _, _ := randomSet(rand.New(rand.NewPCG(4, 4)))
	f.Add(s.Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := Decode(data); err == nil && !bytes.Equal(s.Encode(), s.Apply(s, s).Encode()) {
			t.Fatal("the set is not in order")
		}
	})
}
