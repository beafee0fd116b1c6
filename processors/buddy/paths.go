package buddy

import (
	"encoding/binary"
	"slices"

	"github.com/needle-bgp/needle/internal/moves"
)

// pathID stands for a path at one monitor. Zero is the empty path.
type pathID uint32

// pathTree interns a monitor's paths. A path's parent lacks its last hop, so a
// buddy candidate zone is a subtree.
type pathTree struct {
	nodes []pathNode
	ids   map[uint64]pathID // by parent and AS
}

type pathNode struct {
	parent pathID
	as     uint32
	hops   int32
	// How many prefixes have this path now, and how many have it or a descendant.
	routes, below int32
}

func newPathTree() pathTree { return pathTree{nodes: make([]pathNode, 1), ids: map[uint64]pathID{}} }

func (t *pathTree) intern(p moves.Path) (id pathID) {
	for i := range p.Len() {
		id = t.child(id, p.At(i))
	}
	return id
}

func (t *pathTree) child(parent pathID, as uint32) pathID {
	key := uint64(parent)<<32 | uint64(as)
	id, ok := t.ids[key]
	if !ok {
		id = pathID(len(t.nodes))
		t.ids[key], t.nodes = id, append(t.nodes, pathNode{parent: parent, as: as, hops: t.nodes[parent].hops + 1})
	}
	return id
}

// spell undoes intern, reusing buf.
func (t *pathTree) spell(buf moves.Path, id pathID) moves.Path {
	size := 4 * t.hops(id)
	buf = slices.Grow(buf[:0], size)[:size]
	for ; id != 0; id = t.nodes[id].parent {
		size -= 4
		binary.BigEndian.PutUint32(buf[size:], t.nodes[id].as)
	}
	return buf
}

func (t *pathTree) hops(id pathID) int { return int(t.nodes[id].hops) }

// count adds n to the prefixes that have a path.
func (t *pathTree) count(id pathID, n int32) {
	t.nodes[id].routes += n
	for ; id != 0; id = t.nodes[id].parent {
		t.nodes[id].below += n
	}
}

// head returns the first hops of a path, or all of it if it is no longer.
func (t *pathTree) head(id pathID, hops int) pathID {
	for t.hops(id) > hops {
		id = t.nodes[id].parent
	}
	return id
}

// within reports whether a path starts with another.
func (t *pathTree) within(id, zone pathID) bool {
	for id > zone { // a parent is always interned before its child
		id = t.nodes[id].parent
	}
	return id == zone
}

// shared returns how many hops two paths have in common at the monitor's end.
func (t *pathTree) shared(a, b pathID) int {
	for a != b {
		a, b = min(a, b), t.nodes[max(a, b)].parent
	}
	return t.hops(a)
}
