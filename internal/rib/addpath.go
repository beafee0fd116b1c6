package rib

import "slices"

// With ADD-PATH (RFC 7911) a session holds several routes for a prefix. They
// are kept in Table.paths, and the session's cell holds the best of them.

type pathsKey struct {
	row     RowID
	session SessionID
}

type path struct {
	id    uint32
	attrs AttrsID
	epoch uint16
}

// applyPath applies an update to the path with one ID. It returns what that path
// held before, whose attributes the caller must release, and the best of the paths
// that remain.
func (t *Table) applyPath(at pathsKey, current cell, id uint32, now *Route, epoch uint16) (last cell, best *Route) {
	t.sessions[at.session].addPath = true
	paths := t.paths[at]
	i, found := slices.BinarySearchFunc(paths, id, func(p path, id uint32) int { return int(int64(p.id) - int64(id)) })
	if found {
		last = cell{attrs: paths[i].attrs, session: at.session, flags: paths[i].epoch}
		paths = slices.Delete(paths, i, i+1)
	} else {
		// A new path is compared with what the cell last held, if anything.
		last = current
		if len(paths) > 0 {
			last = cell{session: at.session, flags: withdrawnBit | current.epoch()}
		}
		t.attrs.retain(last.attrs)
	}
	if now.Exists() {
		t.attrs.retain(now.Attrs)
		paths = slices.Insert(paths, i, path{id: id, attrs: now.Attrs, epoch: epoch})
	}
	return last, t.setPaths(at, paths)
}

// setPaths stores a session's paths for a prefix and returns the best. The lowest
// path ID wins a tie.
func (t *Table) setPaths(at pathsKey, paths []path) *Route {
	t.hold(t.sessions[at.session].Router, furtherPaths(paths)-furtherPaths(t.paths[at]))
	if len(paths) == 0 {
		delete(t.paths, at)
	} else {
		t.paths[at] = paths
	}
	best := &t.scratch.after
	*best = Route{Element: Element{Session: at.session, Known: true}}
	var candidate Route
	for _, p := range paths {
		t.Decode(Element{Attrs: p.attrs, Session: at.session, Known: true}, &candidate)
		if candidate.Compare(best) > 0 {
			*best = candidate
		}
	}
	return best
}

// prunePaths drops the stale paths, which were last announced in another epoch. It
// returns the best of the rest, and whether any was dropped.
func (t *Table) prunePaths(at pathsKey, epoch uint16) (best *Route, pruned bool) {
	kept := slices.DeleteFunc(t.paths[at], func(p path) bool {
		if p.epoch != epoch {
			t.attrs.release(p.attrs)
			pruned = true
		}
		return p.epoch != epoch
	})
	return t.setPaths(at, kept), pruned
}

// dropPaths forgets the paths for a prefix once their session stops using
// ADD-PATH.
func (t *Table) dropPaths(at pathsKey) {
	for _, p := range t.paths[at] {
		t.attrs.release(p.attrs)
	}
	t.hold(t.sessions[at.session].Router, -furtherPaths(t.paths[at]))
	delete(t.paths, at)
}

// furtherPaths counts the paths beyond the one that the cell stands for.
func furtherPaths(paths []path) int { return max(len(paths)-1, 0) }
