package asgraph

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/needle-bgp/needle/internal/refdata/asorg"
	"github.com/needle-bgp/needle/internal/testenv/linkdraw"
)

// regions makes eight countries under AS1, a tier-1 with many other customers. In
// the country whose numbers start at 100, AS100 and AS101 serve the stubs from
// AS110, but AS110 uses AS100 alone. AS111 is in no organisation.
func regions() (links [][2]uint32, orgs *asorg.Registry) {
	byAS := map[uint32]*asorg.Org{}
	for i, country := range []string{"NL", "BR", "JP", "KE", "US", "PL", "IN", "AU"} {
		base := uint32(100 * (i + 1))
		links = append(links, [2]uint32{1, base}, [2]uint32{1, base + 1}, [2]uint32{base, base + 10})
		for stub := base + 11; stub < base+30; stub++ {
			links = append(links, [2]uint32{base, stub}, [2]uint32{base + 1, stub})
		}
		for as := base; as < base+30; as++ {
			byAS[as] = &asorg.Org{Country: country}
		}
	}
	for stub := range uint32(2000) {
		links = append(links, [2]uint32{1, 1000 + stub})
	}
	delete(byAS, 111)
	return links, asorg.New(byAS)
}

func learn(links [][2]uint32, orgs *asorg.Registry) *Graph {
	g := &Graph{Orgs: orgs}
	for _, l := range links {
		g.Add(l[0], l[1])
	}
	return g
}

func total(reasons []Reason) (sum float64) {
	for _, r := range reasons {
		sum += r.Points
	}
	return sum
}

func TestLocalProviderIsPlausibleAndForeignIsNot(t *testing.T) {
	links, orgs := regions()
	var lines strings.Builder
	for _, l := range links {
		fmt.Fprintf(&lines, "%d|%d|-1 ", l[0], l[1])
	}
	relations := relationsOf(t, lines.String())
	for name, g := range map[string]*Graph{
		"file":                      {Relations: relations, Orgs: orgs},
		"file, no organisations":    {Relations: relations},
		"learned":                   learn(links, orgs),
		"learned, no organisations": learn(links, nil),
	} {
		local, foreign := g.Plausibility(101, 110), g.Plausibility(201, 110)
		if total(local) >= 0 || total(foreign) < total(local)+maxPoints {
			t.Errorf("%s: the local provider has %v, and the foreign one %v", name, local, foreign)
		}
		if g.Orgs != nil && total(foreign) <= 0 {
			t.Errorf("%s: the foreign provider is not flagged: %v", name, foreign)
		}
	}
}

func TestReasonsStateTheFacts(t *testing.T) {
	g := learn(regions())
	for _, c := range []struct {
		near, far uint32
		want      string
	}{
		{101, 110, "both ASes are in NL"},
		{101, 110, "AS101 is linked to 20 of the 20 networks most like AS110"},
		{201, 110, "AS201 is in BR and AS110 is in NL"},
		{201, 111, "AS201 is in BR and AS111 seems from its neighbours to be in NL"},
	} {
		if reasons := g.Plausibility(c.near, c.far); !slices.ContainsFunc(reasons, func(r Reason) bool { return r.Text == c.want }) {
			t.Errorf("AS%d-AS%d has %v, want %q", c.near, c.far, reasons, c.want)
		}
	}
}

func TestNoReasonWithoutKnowledge(t *testing.T) {
	for _, g := range []*Graph{{}, learn(regions())} {
		if reasons := slices.Concat(g.Plausibility(100, 9999), g.Plausibility(9999, 100), g.Plausibility(9998, 9999)); len(reasons) > 0 {
			t.Errorf("an unknown AS has %v", reasons)
		}
	}
}

func TestReasonsAreBoundedAndIgnoreOrder(t *testing.T) {
	_, orgs := regions()
	random := rand.New(rand.NewPCG(2, 2))
	// Low numbers get more neighbours than any sample holds, and high ones few or none.
	pick := func() uint32 { return uint32(math.Pow(2000, random.Float64())) }
	links := make([][2]uint32, 8000)
	for i := range links {
		links[i] = [2]uint32{pick(), pick()}
	}
	g := learn(links, orgs)
	slices.Reverse(links)
	reversed := learn(links, orgs)
	for range 200 {
		near, far := pick(), pick()
		reasons := g.Plausibility(near, far)
		if other := reversed.Plausibility(near, far); !slices.Equal(reasons, other) {
			t.Fatalf("AS%d-AS%d has %v, but %v in the other order", near, far, reasons, other)
		}
		for _, r := range reasons {
			if math.IsNaN(r.Points) || math.Abs(r.Points) > maxPoints || r.Text == "" {
				t.Fatalf("AS%d-AS%d has %v", near, far, r)
			}
		}
	}
}

func TestSampleIsEvenlySpaced(t *testing.T) {
	for limit, want := range map[int][]uint32{2: {2, 5}, 5: {1, 2, 4, 5, 6}, 6: {1, 2, 3, 4, 5, 6}, 7: {1, 2, 3, 4, 5, 6}} {
		if got := sample(nil, limit, nil, []uint32{1, 2}, nil, []uint32{3, 4, 5, 6}); !slices.Equal(got, want) {
			t.Errorf("a sample of %d is %v, want %v", limit, got, want)
		}
	}
}

func BenchmarkPlausibility(b *testing.B) {
	relations, orgs := readData(b, "20260401.as-rel2.txt.bz2", "20211001")
	g := Graph{Relations: relations, Orgs: orgs}
	for name, least := range map[string]int{"any": 1, "largest": 1000} {
		ases := slices.DeleteFunc(slices.Clone(relations.ASes()), func(as uint32) bool { return linkdraw.Degree(relations, as) < least })
		b.Run(name, func(b *testing.B) {
			random := rand.New(rand.NewPCG(3, 3))
			for b.Loop() {
				g.Plausibility(ases[random.IntN(len(ases))], ases[random.IntN(len(ases))])
			}
		})
	}
}
