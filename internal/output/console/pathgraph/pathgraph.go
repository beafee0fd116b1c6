package pathgraph

import (
	"cmp"
	"maps"
	"math/bits"
	"net/netip"
	"slices"
	"strconv"
	"time"
)

// Graph is every AS and link that a route ever used. They keep their places
// through time, and only their classes change.
type Graph struct {
	Edges []Edge
	Nodes []Node
	// Omitted counts the ASes for which there was no room.
	Omitted int
	Frames  []Frame
	// Shown is the frame whose classes Edges and Nodes have.
	Shown int

	columns [][]uint32
}

// Node is an AS.
type Node struct {
	ASN             uint32
	Origin, Monitor bool
	Class           string
}

// Edge is a link, from the AS that passed a route on.
type Edge struct {
	From, To uint32
	Class    string
}

// Frame is the graph from some time on.
type Frame struct {
	Time time.Time `json:"time"`
	// Routed counts the monitors with a route, and Misled those with a suspect one.
	Routed int `json:"routed"`
	Misled int `json:"misled"`
	// Classes are those that differ from the frame before, by position in Edges
	// followed by Nodes.
	Classes map[int]string `json:"classes"`
}

// Options say what to draw.
type Options struct {
	Prefix netip.Prefix
	// Updates before From make the first frame.
	From time.Time
	// At picks the frame that is shown. Without it, that is the one in which most
	// monitors are misled, or else the last in which most have a route.
	At time.Time
}

// New takes updates in time order. It returns nil if no monitor ever has a route.
func New(updates []Update, o Options) *Graph {
	at := o.At.Add(time.Second - 1).Truncate(time.Second)
	moments := replay(o.Prefix, updates, stops(updates, o.From, at))
	weights := map[link]int{}
	for _, m := range moments {
		for l, sum := range m.loads {
			weights[l] += sum.routes + sum.suspect
		}
	}
	if len(weights) == 0 {
		return nil
	}
	origins, monitors := map[uint32]bool{}, map[uint32]bool{}
	for _, u := range updates {
		if n := len(u.Path); n > 0 && weights[link{u.Path[n-1], u.Path[n-1]}] > 0 {
			origins[u.Path[n-1]], monitors[u.Path[0]] = true, true
		}
	}
	g := &Graph{columns: arrange(origins, weights), Shown: shown(moments, o.At.IsZero(), at)}
	g.connect(weights, monitors)
	g.animate(moments)
	return g
}

func shown(moments []moment, worst bool, at time.Time) (best int) {
	for i, m := range moments {
		most := moments[best].misled
		if worst && (m.misled > most || most == 0 && m.routed >= moments[best].routed) || !worst && !m.time.After(at) {
			best = i
		}
	}
	return best
}

func (g *Graph) connect(weights map[link]int, monitors map[uint32]bool) {
	drawn := map[uint32]bool{}
	for hops, column := range g.columns {
		for _, as := range column {
			g.Nodes, drawn[as] = append(g.Nodes, Node{ASN: as, Origin: hops == 0, Monitor: monitors[as]}), true
		}
	}
	for _, l := range slices.SortedFunc(maps.Keys(weights), func(a, b link) int {
		return cmp.Or(cmp.Compare(a.from, b.from), cmp.Compare(a.to, b.to))
	}) {
		switch {
		case l.from == l.to && !drawn[l.from]:
			g.Omitted++
		case l.from != l.to && drawn[l.from] && drawn[l.to]:
			g.Edges = append(g.Edges, Edge{From: l.from, To: l.to})
		}
	}
}

func (g *Graph) animate(moments []moment) {
	var links []link
	var classes []*string
	for i, e := range g.Edges {
		links, classes = append(links, link{e.From, e.To}), append(classes, &g.Edges[i].Class)
	}
	for i, n := range g.Nodes {
		links, classes = append(links, link{n.ASN, n.ASN}), append(classes, &g.Nodes[i].Class)
	}
	current := make([]string, len(links))
	for f, m := range moments {
		frame := Frame{m.time, m.routed, m.misled, map[int]string{}}
		for i, l := range links {
			if class := m.loads[l].class(); class != current[i] {
				current[i], frame.Classes[i] = class, class
			}
			if f == g.Shown {
				*classes[i] = current[i]
			}
		}
		g.Frames = append(g.Frames, frame)
	}
}

// class has a colour, and a width from w1 to w5 that grows as the load doubles.
func (l load) class() string {
	width := " w" + strconv.Itoa(min(bits.Len(uint(l.routes)), 5))
	switch {
	case l.routes == 0:
		return "off"
	case l.suspect == 0:
		return "usual" + width
	case l.suspect == l.routes:
		return "suspect" + width
	}
	return "mixed" + width
}
