package lifeguard

import (
	"slices"

	"github.com/needle-bgp/needle/internal/refdata/asrel"
)

// Policy is the three-tuple test (section 2.2): an AS passes routes between two
// neighbours if it has been seen to carry traffic between them, or if one of them
// is its customer.
type Policy struct {
	relations  *asrel.Graph
	neighbours map[uint32][]uint32
	// onward lists the third ASes that were seen after two.
	onward map[[2]uint32][]uint32
}

// NewPolicy combines observed paths with relations, which may be nil.
func NewPolicy(relations *asrel.Graph, observed []ASPath) *Policy {
	p := &Policy{relations, map[uint32][]uint32{}, map[[2]uint32][]uint32{}}
	for _, path := range observed {
		back := slices.Clone(path)
		slices.Reverse(back)
		for _, path := range []ASPath{path, back} {
			for i := 1; i < len(path); i++ {
				link := [2]uint32{path[i-1], path[i]}
				if link[0] == 0 || link[1] == 0 {
					continue
				}
				p.neighbours[link[0]] = with(p.neighbours[link[0]], link[1])
				if i+1 < len(path) && path[i+1] != 0 {
					p.onward[link] = with(p.onward[link], path[i+1])
				}
			}
		}
	}
	return p
}

func with(set []uint32, as uint32) []uint32 {
	if i, found := slices.BinarySearch(set, as); !found {
		return slices.Insert(set, i, as)
	}
	return set
}

func (p *Policy) around(as uint32) []uint32 {
	return slices.Concat(p.relations.Providers(as), p.relations.Peers(as), p.relations.Customers(as), p.neighbours[as])
}

// reach is who can learn a route, each by one of its shortest paths.
type reach struct {
	steps []step
	first map[uint32]int // index into steps
}

type step struct {
	as     uint32
	parent int
	// paid means that the route came from a customer, and so goes to everyone.
	paid bool
}

// spread follows a route that origin sends to some neighbours, and that the ASes
// to avoid refuse. A neighbour of unknown relation is taken for a provider.
func (p *Policy) spread(origin uint32, neighbours []uint32, avoid ...uint32) reach {
	r := reach{[]step{{as: origin, parent: -1}}, map[uint32]int{origin: 0}}
	paid, crossed := map[uint32]bool{}, map[[2]uint32]bool{}
	offer := func(parent int, to uint32, pays bool) {
		if to == origin || slices.Contains(avoid, to) {
			return
		}
		link := [2]uint32{r.steps[parent].as, to}
		_, seen := r.first[to]
		opens := len(p.onward[link]) > 0 && !crossed[link]
		if seen && !opens && (!pays || paid[to]) {
			return
		}
		if !seen {
			r.first[to] = len(r.steps)
		}
		if opens {
			crossed[link] = true
		}
		if pays {
			paid[to] = true
		}
		r.steps = append(r.steps, step{to, parent, pays})
	}
	for _, n := range neighbours {
		relation := p.relations.Relation(origin, n)
		offer(0, n, relation == asrel.Provider || relation == asrel.Unknown)
	}
	for i := 1; i < len(r.steps); i++ {
		s := r.steps[i]
		if s.paid {
			for _, to := range p.relations.Providers(s.as) {
				offer(i, to, true)
			}
			for _, to := range p.relations.Peers(s.as) {
				offer(i, to, false)
			}
		}
		for _, to := range p.relations.Customers(s.as) {
			offer(i, to, false)
		}
		for _, to := range p.onward[[2]uint32{r.steps[s.parent].as, s.as}] {
			if !slices.Contains(r.from(i), to) {
				offer(i, to, p.relations.Relation(s.as, to) == asrel.Provider)
			}
		}
	}
	return r
}

func (r reach) from(i int) (path ASPath) {
	for ; i >= 0; i = r.steps[i].parent {
		path = append(path, r.steps[i].as)
	}
	return path
}

// path returns an AS's way to the origin, or nil.
func (r reach) path(as uint32) ASPath {
	if i, ok := r.first[as]; ok {
		return r.from(i)
	}
	return nil
}

// Around returns a path from one AS to another that avoids a third, or nil.
func (p *Policy) Around(from, to, avoid uint32) ASPath {
	return p.spread(to, p.around(to), avoid).path(from)
}
