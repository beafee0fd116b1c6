package asgraph

import (
	"fmt"
	"slices"
)

// Reason is one piece of evidence about a link.
type Reason struct {
	// Points are log-odds: positive towards a forged link, negative towards a real one.
	Points float64
	// Text is a clause with no full stop.
	Text string
}

// Plausibility weighs a link that is not in the graph, on which near passes on a
// route from far.
func (g *Graph) Plausibility(near, far uint32) (reasons []Reason) {
	add := func(points float64, format string, args ...any) {
		reasons = append(reasons, Reason{points, fmt.Sprintf(format, args...)})
	}
	ours, theirs := g.Neighbours(near), g.Neighbours(far)
	common := 0
	for _, as := range ours {
		if _, ok := slices.BinarySearch(theirs, as); ok {
			common++
		}
	}
	if common > 0 {
		add(-1, "they have %d neighbours in common", common)
	} else if len(ours) > 0 {
		add(0.5, "they have no neighbour in common")
	}
	switch x, y := g.Orgs.Country(near), g.Orgs.Country(far); {
	case x == "" || y == "":
	case x == y:
		add(-1.5, "both ASes are in %s", x)
	case slices.ContainsFunc(ours, func(as uint32) bool { return g.Orgs.Country(as) == y && g.Passes(near, as) }):
		add(-1, "AS%d has other customers in %s", near, y)
	default:
		add(2, "AS%d is in %s and AS%d in %s", near, x, far, y)
	}
	return reasons
}
