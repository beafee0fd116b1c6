package pathgraph

import "fmt"

// The drawing's measures, in pixels.
const (
	nodeHeight = 20
	minPitch   = 23
	easyPitch  = 52
	maxGap     = 180
	margin     = 3
	headroom   = 26
)

// Drawing is a graph laid out for one width of page. Boxes and Curves are in the
// order of the graph's Nodes and Edges.
type Drawing struct {
	Width, Height, NodeWidth int
	// Columns are where the ASes at 0, 1, 2... hops from an origin begin.
	Columns []int
	Boxes   []Box
	Curves  []Curve
}

// Box is a node with its top left corner.
type Box struct {
	Node
	X, Y int
}

// Curve is an edge with the d attribute of its SVG path.
type Curve struct {
	Edge
	Path string
}

// Draw spreads the columns over the page, or past it if they do not fit.
func (g *Graph) Draw(pageWidth, nodeWidth int) Drawing {
	rows, columns, minGap := 0, len(g.columns), nodeWidth/3
	for _, column := range g.columns {
		rows = max(rows, len(column))
	}
	room := max(rows*minPitch, min(rows, 6)*easyPitch)
	gap := min(max((pageWidth-margin-minGap-columns*nodeWidth)/max(columns-1, 1), minGap), maxGap)
	d := Drawing{Width: margin + columns*(nodeWidth+gap) - gap + minGap, Height: headroom + room + margin, NodeWidth: nodeWidth}
	boxes := map[uint32]Box{}
	for c, column := range g.columns {
		x, pitch := margin+c*(nodeWidth+gap), min(room/len(column), max(easyPitch, room/4))
		d.Columns = append(d.Columns, x)
		top := headroom + (room-pitch*len(column))/2 + (pitch-nodeHeight)/2
		for row, as := range column {
			boxes[as] = Box{g.Nodes[len(d.Boxes)], x, top + row*pitch}
			d.Boxes = append(d.Boxes, boxes[as])
		}
	}
	for _, e := range g.Edges {
		d.Curves = append(d.Curves, Curve{e, curve(boxes[e.From], boxes[e.To], nodeWidth, minGap)})
	}
	return d
}

// curve joins the facing sides of two boxes, or loops out to the right if they
// are in one column.
func curve(a, b Box, width, maxBulge int) string {
	if a.X > b.X {
		a, b = b, a
	}
	x1, y1, x2, y2 := a.X+width, a.Y+nodeHeight/2, b.X, b.Y+nodeHeight/2
	bend := (x1 + x2) / 2
	if a.X == b.X {
		x2, bend = x1, x1+min(12+max(y1-y2, y2-y1)/8, maxBulge)
	}
	return fmt.Sprintf("M%d %dC%d %d %d %d %d %d", x1, y1, bend, y1, bend, y2, x2, y2)
}
