package asgraph

import (
	"cmp"
	"slices"
)

// Samples bound the work for large ASes.
const (
	// endSample is how many neighbours of a link's end are looked up.
	endSample = 192
	// overlapSample is how many neighbours are tried to estimate an overlap.
	overlapSample = 64
)

// node is a view of an AS's neighbours that copies nothing.
type node struct {
	as uint32
	// lists are sorted. A neighbour can be in several of them.
	lists [5][]uint32
	// degree counts twice a learned neighbour that routes have crossed both ways.
	degree float64
}

func (g *Graph) node(as uint32) node {
	customers, providers, peers := g.Relations.Customers(as), g.Relations.Providers(as), g.Relations.Peers(as)
	sources, carriers := g.sources[as], g.carriers[as]
	degree := max(len(customers)+len(providers)+len(peers), len(sources)+len(carriers))
	return node{as, [...][]uint32{peers, customers, providers, sources, carriers}, float64(degree)}
}

func (n *node) has(as uint32) bool {
	for _, list := range n.lists {
		if contains(list, as) {
			return true
		}
	}
	return false
}

func contains(sorted []uint32, as uint32) bool {
	_, found := slices.BinarySearch(sorted, as)
	return found
}

// sample appends to picked at most limit evenly spaced members of some lists.
func sample(picked []uint32, limit int, lists ...[]uint32) []uint32 {
	total := 0
	for _, list := range lists {
		total += len(list)
	}
	count, passed := min(total, limit), 0
	for i := range count {
		at := (2*i + 1) * total / (2 * count)
		for at-passed >= len(lists[0]) {
			passed += len(lists[0])
			lists = lists[1:]
		}
		picked = append(picked, lists[0][at-passed])
	}
	return picked
}

// end is one end of a link that is being weighed.
type end struct {
	as         uint32
	neighbours []uint32
	// some is a sample of the neighbours, from the lowest degree to the highest.
	some []*node
}

func (g *Graph) end(as uint32) *end {
	e := &end{as: as, neighbours: g.Neighbours(as)}
	picked := sample(nil, endSample, e.neighbours)
	nodes := make([]node, len(picked))
	e.some = make([]*node, len(picked))
	for i, neighbour := range picked {
		nodes[i] = g.node(neighbour)
		e.some[i] = &nodes[i]
	}
	slices.SortFunc(e.some, func(a, b *node) int { return cmp.Or(cmp.Compare(a.degree, b.degree), cmp.Compare(a.as, b.as)) })
	return e
}

func (e *end) degree() float64 { return float64(len(e.neighbours)) }

func (e *end) has(as uint32) bool { return contains(e.neighbours, as) }

// overlap estimates how many neighbours e and n share. It appends to found those
// that it came across.
func (e *end) overlap(n *node, found []uint32) (float64, []uint32) {
	var buffer [overlapSample]uint32
	var tried []uint32
	before := len(found)
	if n.degree < e.degree() {
		tried = sample(buffer[:0], overlapSample, n.lists[:]...)
		found = append(found, slices.DeleteFunc(tried, func(as uint32) bool { return !e.has(as) })...)
	} else {
		tried = sample(buffer[:0], overlapSample, e.neighbours)
		found = append(found, slices.DeleteFunc(tried, func(as uint32) bool { return !n.has(as) })...)
	}
	return min(n.degree, e.degree()) * float64(len(found)-before) / float64(max(len(tried), 1)), found
}
