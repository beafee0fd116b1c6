package buddy

import (
	"encoding/binary"
	"hash/maphash"
	"slices"

	"github.com/needle-bgp/needle/internal/protocol/pathchange"
)

// pathID stands for a path at one monitor. Zero is the empty path.
type pathID uint32

// pathTree interns a monitor's paths. A path's parent lacks its last hop, so a
// buddy candidate zone is a subtree.
type pathTree struct {
	nodes []pathNode
	// slots is a hash table of whole paths, at most half full. A map from parent
	// and AS to child would miss the cache once for every hop.
	slots []pathID
	seed  maphash.Seed
}

type pathNode struct {
	parent   pathID
	as, hash uint32
	hops     int32
	// How many prefixes have this path now, and how many have it or a descendant.
	routes, below int32
}

func newPathTree() pathTree {
	return pathTree{nodes: make([]pathNode, 1), slots: make([]pathID, 64), seed: maphash.MakeSeed()}
}

func (t *pathTree) intern(p pathchange.Path) pathID {
	if len(p) == 0 {
		return 0
	}
	hash, mask := uint32(maphash.Bytes(t.seed, p)), uint32(len(t.slots)-1)
	for i := hash & mask; t.slots[i] != 0; i = (i + 1) & mask {
		if id := t.slots[i]; t.nodes[id].hash == hash && t.is(id, p) {
			return id
		}
	}
	parent := t.intern(p[:len(p)-4])
	id := pathID(len(t.nodes))
	t.nodes = append(t.nodes, pathNode{parent: parent, as: p.At(p.Len() - 1), hash: hash, hops: int32(p.Len())})
	if 2*len(t.nodes) > len(t.slots) {
		t.slots = make([]pathID, 2*len(t.slots))
		for old := pathID(1); old < id; old++ {
			t.place(old)
		}
	}
	t.place(id)
	return id
}

func (t *pathTree) place(id pathID) {
	mask := uint32(len(t.slots) - 1)
	i := t.nodes[id].hash & mask
	for t.slots[i] != 0 {
		i = (i + 1) & mask
	}
	t.slots[i] = id
}

func (t *pathTree) is(id pathID, p pathchange.Path) bool {
	hop := p.Len() - 1
	for ; hop >= 0 && id != 0 && t.nodes[id].as == p.At(hop); hop-- {
		id = t.nodes[id].parent
	}
	return hop < 0 && id == 0
}

// spell undoes intern, reusing buf.
func (t *pathTree) spell(buf pathchange.Path, id pathID) pathchange.Path {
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
