package asgraph

import (
	"cmp"
	"fmt"
	"math"
	"slices"
)

// lookalikes asks whether the ASes that are most like one end are linked to the
// other. It finds the members of one exchange, and customers of the same providers.
func (p pair) lookalikes() (_ finding, known bool) {
	small, large := p.graph.poll(p.small, p.large), p.graph.poll(p.large, p.small)
	measures := []float64{1}
	for _, v := range []vote{small, large} {
		measures = append(measures, v.logOdds, v.lead, v.contained, v.closestUnlinked, math.Log((1.03-v.closestLinked)/(1.03-v.closestUnlinked)))
	}
	return finding{lookalikes, measures, small.linked+large.linked > 0, func(forged bool) string {
		// Quote the side that bears the verdict out best.
		v := small
		if small.asked == 0 || large.asked > 0 && forged == (large.linked*small.asked < small.linked*large.asked) {
			v = large
		}
		switch {
		case v.linked == 0:
			return fmt.Sprintf("none of the networks most like AS%d is linked to AS%d", v.like, v.to)
		case forged:
			return fmt.Sprintf("AS%d is linked to only %d of the %d networks most like AS%d", v.to, v.linked, v.asked, v.like)
		}
		return fmt.Sprintf("AS%d is linked to %d of the %d networks most like AS%d", v.to, v.linked, v.asked, v.like)
	}}, small.asked+large.asked > 0
}

// vote says how many of the ASes most like one AS are linked to another.
type vote struct {
	like, to      uint32
	asked, linked int
	// logOdds is for a link, with each AS counted by the square of its similarity.
	logOdds float64
	// lead runs from -1 to 1. It heeds only the very closest, as far as they are close.
	lead float64
	// The greatest similarity on each side, as a Jaccard index of neighbours.
	closestLinked, closestUnlinked float64
	// contained is the largest share of a linked AS's neighbours that the first has too.
	contained float64
}

func (g *Graph) poll(e, other *end) vote {
	v := vote{like: e.as, to: other.as}
	var buffer [overlapSample]uint32
	var yes, no, sharpYes, sharpNo float64
	for _, n := range g.mostLike(e, other.as) {
		linked := other.has(n.as)
		shared, _ := e.overlap(n, buffer[:0])
		similarity := min(1, shared/max(1, n.degree-indicator(linked)+e.degree()-shared))
		square := similarity * similarity
		sharp := square * square * square * square
		v.asked++
		if linked {
			v.linked++
			v.contained = max(v.contained, shared/n.degree)
			yes, sharpYes, v.closestLinked = yes+square, sharpYes+sharp, max(v.closestLinked, similarity)
		} else {
			no, sharpNo, v.closestUnlinked = no+square, sharpNo+sharp, max(v.closestUnlinked, similarity)
		}
	}
	v.logOdds = math.Log((yes + 0.02) / (no + 0.18))
	if sharpYes+sharpNo > 0 {
		v.lead = max(v.closestLinked, v.closestUnlinked) * (sharpYes - sharpNo) / (sharpYes + sharpNo)
	}
	return v
}

// mostLike finds ASes of about e's degree that share its smallest neighbours.
func (g *Graph) mostLike(e *end, except uint32) []*node {
	const budget, perNeighbour, shortlist, wanted = 1200, 300, 96, 24
	candidates := make([]candidate, 0, budget+perNeighbour)
	var buffer [perNeighbour]uint32
	index, spent := make(map[uint32]int32, budget/2), 0
	for _, n := range e.some {
		if spent >= budget {
			break
		}
		weight := 1 / math.Log1p(n.degree)
		for _, as := range sample(buffer[:0], perNeighbour, n.lists[:]...) {
			if as == e.as || as == except {
				continue
			}
			i, seen := index[as]
			if !seen {
				i, index[as] = int32(len(candidates)), int32(len(candidates))
				candidates = append(candidates, candidate{as: as})
			}
			candidates[i].score += weight
			spent++
		}
	}
	candidates = best(candidates, shortlist)
	for i, c := range candidates {
		ratio := g.node(c.as).degree / (e.degree() + 1)
		candidates[i].score *= math.Sqrt(min(ratio, 1/ratio))
	}
	candidates = best(candidates, wanted)
	nodes := make([]*node, len(candidates))
	for i, c := range candidates {
		nodes[i] = new(g.node(c.as))
	}
	return nodes
}

type candidate struct {
	as    uint32
	score float64
}

// best returns the n highest scores, in order. Ties go by a hash, since the lowest
// AS numbers are the oldest networks.
func best(candidates []candidate, n int) []candidate {
	const golden = 2654435761
	compare := func(a, b candidate) int {
		if a.score != b.score {
			return cmp.Compare(b.score, a.score)
		}
		return cmp.Compare(a.as*golden, b.as*golden)
	}
	top := make([]candidate, 0, n)
	for _, c := range candidates {
		if len(top) < n || compare(c, top[n-1]) < 0 {
			i, _ := slices.BinarySearchFunc(top, c, compare)
			top = slices.Insert(top[:min(len(top), n-1)], i, c)
		}
	}
	return top
}
