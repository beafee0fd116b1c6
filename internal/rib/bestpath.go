package rib

import (
	"iter"
)

// Element returns a router's best route for a prefix: the one that the router
// shows, or else an estimate from the routes that it receives.
func (t *Table) Element(id RowID, router *Router) Element {
	if router.bestSession != nil {
		return t.SessionElement(id, router.bestSession)
	}
	return t.decide(t.rows.at(uint32(id)), router)
}

// SessionElement returns one session's route for a prefix, whether or not its
// router chose it. The result is unknown if the session has neither sent the
// prefix nor a baseline.
func (t *Table) SessionElement(id RowID, s *Session) Element {
	r := t.rows.at(uint32(id))
	if i, ok := r.find(s.ID); ok {
		return r.cells[i].element()
	}
	return Element{Session: s.ID, Known: s.families[r.family()].baseline}
}

// decide runs the decision process for a router of which only the received
// routes are known. IGP costs cannot be seen, so the lowest address breaks ties.
func (t *Table) decide(r *row, router *Router) Element {
	best, candidate := Route{}, Route{}
	for s, c := range t.cellsOf(r, router) {
		if !s.eligible {
			continue
		}
		best.Known = true
		if c.withdrawn() {
			continue
		}
		t.Decode(c.element(), &candidate)
		if rank := candidate.Compare(&best); rank > 0 || rank == 0 && s.addr.Less(t.sessions[best.Session].addr) {
			best = candidate
		}
	}
	for i := 0; i < len(router.sessions) && !best.Known; i++ {
		s := router.sessions[i]
		best.Known = s.eligible && s.families[r.family()].baseline
	}
	return best.Element
}

// cellsOf yields a router's cells in a row, each with its session. It loops over
// the router's sessions or the row's cells, whichever are fewer.
func (t *Table) cellsOf(r *row, router *Router) iter.Seq2[*Session, cell] {
	return func(yield func(*Session, cell) bool) {
		if len(router.sessions) < len(r.cells) {
			for _, s := range router.sessions {
				if i, ok := r.find(s.ID); ok && !yield(s, r.cells[i]) {
					return
				}
			}
			return
		}
		for _, c := range r.cells {
			if s := t.sessions[c.session]; s.Router == router && !yield(s, c) {
				return
			}
		}
	}
}

// Routes yields each router that has a route for a prefix, with its best route.
func (t *Table) Routes(id RowID) iter.Seq2[*Router, Element] {
	return func(yield func(*Router, Element) bool) {
		r := t.rows.at(uint32(id))
		for _, c := range r.cells {
			s := t.sessions[c.session]
			if c.withdrawn() || !s.eligible || s.Router.bestSession == nil && t.decide(r, s.Router).Session != s.ID {
				continue
			}
			if !yield(s.Router, c.element()) {
				return
			}
		}
	}
}
