package pathgraph

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
)

// The drawing's measures, in pixels.
const (
	NodeHeight = 20
	rowPitch   = 24
	widestRows = 52
	columnGap  = 96
	margin     = 6
	headroom   = 26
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

func (g *Graph) place(columns [][]uint32) {
	rows := 0
	for _, column := range columns {
		rows = max(rows, len(column))
	}
	room := max(rows*rowPitch, min(rows, 6)*widestRows)
	g.Width, g.Height = 2*margin+len(columns)*(g.NodeWidth+columnGap)-columnGap/2, headroom+room+margin
	for c, column := range columns {
		x, pitch := margin+c*(g.NodeWidth+columnGap), min(room/len(column), max(widestRows, room/4))
		g.Columns = append(g.Columns, x)
		top := headroom + (room-pitch*len(column))/2 + (pitch-NodeHeight)/2
		for row, as := range column {
			g.Nodes = append(g.Nodes, Node{ASN: as, X: x, Y: top + row*pitch, Origin: c == 0})
		}
	}
}

// curve joins the facing sides of two nodes, or loops out to the right if they
// are in one column.
func (g *Graph) curve(a, b Node) string {
	if a.X > b.X {
		a, b = b, a
	}
	x1, y1, y2 := a.X+g.NodeWidth, a.Y+NodeHeight/2, b.Y+NodeHeight/2
	if a.X == b.X {
		bulge := x1 + min(14+max(y1-y2, y2-y1)/8, columnGap/2)
		return fmt.Sprintf("M%d %dC%d %d %d %d %d %d", x1, y1, bulge, y1, bulge, y2, x1, y2)
	}
	middle := (x1 + b.X) / 2
	return fmt.Sprintf("M%d %dC%d %d %d %d %d %d", x1, y1, middle, y1, middle, y2, b.X, y2)
}
