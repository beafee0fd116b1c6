package asgraph

import (
	"fmt"
	"math"
)

// sharedNeighbours asks whether the two ASes have neighbours in common. A small
// one says more than a large one, which many ASes share.
func (p pair) sharedNeighbours() finding {
	const noDegree = 1e5
	var shared int
	for _, as := range p.small.neighbours {
		if p.large.has(as) {
			shared++
		}
	}
	var rarity, whole float64
	smallest := noDegree
	for _, n := range p.small.some {
		whole += 1 / n.degree
		if p.large.has(n.as) {
			rarity += 1 / n.degree
			smallest = min(smallest, n.degree)
		}
	}
	count := float64(shared)
	return finding{
		topic: sharedNeighbours,
		tied:  shared > 0,
		measures: []float64{
			1,
			indicator(shared > 0),
			math.Log1p(count),
			count / p.small.degree(),
			count / (p.small.degree() + p.large.degree() - count),
			math.Log(smallest / noDegree),
			rarity / whole,
		},
		describe: func(forged bool) string {
			have := fmt.Sprintf("AS%d and AS%d have", p.near.as, p.far.as)
			switch shared {
			case 0:
				return have + " no neighbour in common"
			case 1:
				have += " 1 neighbour in common"
			default:
				have += fmt.Sprintf(" %d neighbours in common", shared)
			}
			if forged {
				return have + ", which is a weak tie at their sizes"
			}
			return have
		},
	}
}

// likeNeighbours asks whether each AS already has neighbours like the other. Two
// ASes are alike if they have the same neighbours.
func (p pair) likeNeighbours() finding {
	measures, tied := []float64{1}, false
	for _, l := range []likeness{p.graph.likeness(p.small, p.large), p.graph.likeness(p.large, p.small)} {
		measures = append(measures, math.Log(l.closest+1e-4), math.Log(l.mean+1e-5), l.contained, math.Log(l.sameSize))
		tied = tied || l.closest > 0
	}
	return finding{likeNeighbours, measures, tied, func(forged bool) string {
		if forged {
			return fmt.Sprintf("the known neighbours of AS%d have little in common with AS%d", p.small.as, p.large.as)
		}
		return fmt.Sprintf("AS%d is like the known neighbours of AS%d", p.large.as, p.small.as)
	}}
}

// likeness compares the neighbours of one AS with a newcomer.
type likeness struct {
	// closest and mean measure how many ASes they share with it, each counted by the
	// inverse of its degree.
	closest, mean float64
	// contained is the largest share of one's own neighbours that the newcomer has too.
	contained float64
	// sameSize is the share of them that have about its degree.
	sameSize float64
}

func (g *Graph) likeness(e, newcomer *end) (l likeness) {
	const compared, weighed = 24, 12
	var buffer [overlapSample]uint32
	var few [weighed]uint32
	count := min(len(e.some), compared)
	for i := range count {
		n := e.some[i*len(e.some)/count]
		shared, found := newcomer.overlap(n, buffer[:0])
		found = sample(few[:0], weighed, found)
		var rarity float64
		for _, as := range found {
			rarity += shared / float64(len(found)) / g.node(as).degree
		}
		l.closest = max(l.closest, rarity/math.Sqrt(n.degree*newcomer.degree()))
		l.mean += rarity / n.degree / float64(count)
		l.contained = max(l.contained, shared/(n.degree+1))
	}
	l.mean *= math.Sqrt(e.degree() / newcomer.degree())
	for _, n := range e.some {
		distance := math.Log((n.degree + 1) / (newcomer.degree() + 2))
		l.sameSize += math.Exp(-distance * distance)
	}
	l.sameSize = (l.sameSize + 0.1) / float64(len(e.some)+1)
	return l
}
