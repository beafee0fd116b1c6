package cause

import (
	"cmp"

	"github.com/needle-bgp/needle/processors/internal/state"
	"github.com/needle-bgp/needle/schemas"
)

// maxCauses is how many moves a report lists.
const maxCauses = 5

type moveKey struct {
	from   Key // with the router
	toAddr string
	toAS   uint32
}

func keyOfMove(router *schemas.Router, from, to *schemas.Neighbour) moveKey {
	destination := suspect{neighbour: to}.key()
	return moveKey{suspect{router: router, neighbour: from}.key(), destination.neighbour, destination.as}
}

// moveCounter sums shares by (router, old neighbour, new neighbour).
type moveCounter struct {
	index  map[moveKey]int
	counts []moveCount
}

type moveCount struct {
	router   *schemas.Router
	from, to *schemas.Neighbour
	events   float64
}

func (c *moveCounter) add(m moveCount) {
	key := keyOfMove(m.router, m.from, m.to)
	if i, ok := c.index[key]; ok {
		c.counts[i].events += m.events
		return
	}
	if c.index == nil {
		c.index = map[moveKey]int{}
	}
	c.index[key], c.counts = len(c.counts), append(c.counts, m)
}

func (c *moveCounter) leading(events int) []*schemas.Cause {
	var best []moveCount
	for _, m := range c.counts {
		best = keepBest(best, m, maxCauses, func(a, b moveCount) int {
			if a.events != b.events {
				return cmp.Compare(b.events, a.events)
			}
			x, y := keyOfMove(a.router, a.from, a.to), keyOfMove(b.router, b.from, b.to)
			return cmp.Or(x.from.compare(y.from), cmp.Compare(x.toAddr, y.toAddr), cmp.Compare(x.toAS, y.toAS))
		})
	}
	causes := make([]*schemas.Cause, len(best))
	for i, m := range best {
		causes[i] = &schemas.Cause{Router: m.router, From: m.from, To: m.to, Share: m.events / float64(events)}
	}
	return causes
}

// Moves returns the commonest lasting moves in some events. Given a lead that
// names a router, it looks at that router's moves only.
func Moves(events []*schemas.Event, lead *state.Lead) []*schemas.Cause {
	var counter moveCounter
	only := lead.GetRouter()
	for _, e := range events {
		for _, c := range e.Changes {
			if !c.Transient && (only == nil || only.Address == c.Router.GetAddress() && only.Source == c.Router.GetSource()) {
				counter.add(moveCount{c.Router, c.From, c.To, 1})
			}
		}
	}
	return counter.leading(len(events))
}

// Merge returns a finding that keeps the diagnosis of main and counts the events
// of both.
func Merge(main, other *state.Finding) *state.Finding {
	var counter moveCounter
	for _, f := range [...]*state.Finding{main, other} {
		for _, c := range f.Causes {
			counter.add(moveCount{c.Router, c.From, c.To, c.Share * float64(f.Events)})
		}
	}
	events := main.Events + other.Events
	return &state.Finding{
		Category: main.Category, Kind: main.Kind, Leads: main.Leads, Causes: counter.leading(int(events)),
		Events: events, Covered: main.Covered + other.Covered, Routers: max(main.Routers, other.Routers),
	}
}

// Undoes reports whether one move is the reverse of another.
func Undoes(a, b *schemas.Cause) bool {
	return keyOfMove(a.Router, a.To, a.From) == keyOfMove(b.Router, b.From, b.To)
}
