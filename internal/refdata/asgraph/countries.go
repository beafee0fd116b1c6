package asgraph

import (
	"fmt"
	"maps"
	"math"
	"slices"
)

// footprint says where an AS does business.
type footprint struct {
	// home is the country of its organisation, or else the one with the largest share.
	home     string
	inferred bool
	// shares divides the AS and its neighbours by country. A small neighbour counts
	// for more than a large one, which is present in many countries.
	shares map[string]float64
}

func (g *Graph) footprint(e *end) footprint {
	const ownWeight = 0.1
	f := footprint{home: g.Orgs.Country(e.as), shares: map[string]float64{}}
	var total float64
	count := func(country string, weight float64) {
		if country != "" {
			f.shares[country] += weight
			total += weight
		}
	}
	count(f.home, ownWeight)
	for _, n := range e.some {
		count(g.Orgs.Country(n.as), 1/math.Sqrt(n.degree+3))
	}
	f.inferred = f.home == ""
	for _, country := range slices.Sorted(maps.Keys(f.shares)) {
		if f.inferred && f.shares[country] > f.shares[f.home] {
			f.home = country
		}
	}
	for country := range f.shares {
		f.shares[country] /= total
	}
	return f
}

// countries asks whether the two ASes do business in the same places. A country
// with few ASes says more than one with many.
func (p pair) countries() (_ finding, known bool) {
	orgs := p.graph.Orgs
	small, large := p.graph.footprint(p.small), p.graph.footprint(p.large)
	if small.home == "" || large.home == "" {
		return finding{}, false
	}
	near, far := large, small
	if p.near == p.small {
		near, far = small, large
	}
	commonness := func(country string) float64 { return orgs.Share(country) + 0.002 }
	var overlap, lift float64
	for _, country := range slices.Sorted(maps.Keys(small.shares)) {
		both := small.shares[country] * large.shares[country]
		overlap += math.Sqrt(both)
		lift += both / commonness(country)
	}
	customers := p.graph.customersIn(p.near.as, far.home)
	same := indicator(small.home == large.home)
	return finding{
		topic: countries,
		tied:  overlap > 0,
		measures: []float64{
			1,
			same,
			same * math.Log(commonness(small.home)),
			overlap,
			math.Log(lift + 0.03),
			same * math.Log(lift+0.03),
			math.Log(commonness(small.home)),
			math.Log(large.shares[small.home]/commonness(small.home) + 0.1),
			math.Log(customers + 0.01),
			(1 - same) * small.shares[small.home],
			(1 - same) * large.shares[large.home],
		},
		describe: func(forged bool) string {
			homes := fmt.Sprintf("AS%d %s and AS%d %s", p.near.as, near.where(), p.far.as, far.where())
			if same == 1 && !near.inferred && !far.inferred {
				homes = "both ASes are in " + near.home
			}
			switch {
			case same == 1 && forged:
				return homes + ", which says little for the link"
			case same == 1 || forged:
				return homes
			case customers > 0:
				return fmt.Sprintf("AS%d %s, where AS%d has other customers", p.far.as, far.where(), p.near.as)
			}
			return homes + ", but they do business in some of the same countries"
		},
	}, true
}

func (f footprint) where() string {
	if f.inferred {
		return "seems from its neighbours to be in " + f.home
	}
	return "is in " + f.home
}

// customersIn estimates the share of an AS's customers that are in a country.
// Without the file, every AS whose routes it carries is taken for a customer.
func (g *Graph) customersIn(as uint32, country string) float64 {
	customers := g.Relations.Customers(as)
	if g.Relations == nil {
		customers = g.sources[as]
	}
	customers = sample(nil, endSample, customers)
	var there float64
	for _, customer := range customers {
		there += indicator(g.Orgs.Country(customer) == country)
	}
	return there / float64(len(customers)+1)
}
