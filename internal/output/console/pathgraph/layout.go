package pathgraph

import (
	"cmp"
	"maps"
	"slices"
)

// Past these, the ASes on the fewest routes are left out.
const (
	maxRows    = 36
	maxColumns = 8
)

// arrange puts origins in the first column, and every other AS one column after
// the nearest AS that it has had a route from.
func arrange(origins map[uint32]bool, weights map[link]int) (columns [][]uint32) {
	placed := map[uint32]bool{}
	for next := maps.Clone(origins); len(next) > 0 && len(columns) < maxColumns; {
		column := slices.SortedFunc(maps.Keys(next), func(a, b uint32) int {
			return cmp.Or(cmp.Compare(weights[link{b, b}], weights[link{a, a}]), cmp.Compare(a, b))
		})
		column = column[:min(len(column), maxRows)]
		columns = append(columns, column)
		for _, as := range column {
			placed[as] = true
		}
		clear(next)
		for l := range weights {
			if placed[l.from] && !placed[l.to] && slices.Contains(column, l.from) {
				next[l.to] = true
			}
		}
	}
	untangle(columns, weights)
	return columns
}

// untangle moves each AS towards the mean height of its neighbours, which removes
// most crossings (Sugiyama's barycentre method).
func untangle(columns [][]uint32, weights map[link]int) {
	height := map[uint32]float64{}
	spread := func(column []uint32) {
		for i, as := range column {
			height[as] = (float64(i) + 0.5) / float64(len(column))
		}
	}
	for _, column := range columns {
		spread(column)
	}
	for range 4 {
		for i := 1; i < len(columns); i++ {
			pull := map[uint32]float64{}
			for _, as := range columns[i] {
				var sum, total float64
				for _, other := range slices.Concat(columns[i-1 : min(i+2, len(columns))]...) {
					if other != as {
						w := float64(weights[link{other, as}] + weights[link{as, other}])
						sum, total = sum+w*height[other], total+w
					}
				}
				pull[as] = sum / max(total, 1)
			}
			slices.SortStableFunc(columns[i], func(a, b uint32) int { return cmp.Compare(pull[a], pull[b]) })
			spread(columns[i])
		}
	}
}
