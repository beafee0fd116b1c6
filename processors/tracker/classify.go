package tracker

import (
	"github.com/needle-bgp/needle/internal/rib"
	"github.com/needle-bgp/needle/schemas"
)

// classifier compares a prefix's route vector before and after an event
// (section 5.2). It holds memory that is reused from one event to the next.
type classifier struct {
	table         *rib.Table
	before, after rib.Route
	moves         []move
	links         linkCounter
}

type move struct {
	router    *schemas.Router
	from, to  rib.Egress
	transient bool
}

// comparison sums up the elements that an event touched.
type comparison struct {
	known              int
	internal, external int // changes
	// Whether any of them held an external route.
	externalBefore, externalAfter bool
	better, worse                 bool
}

func egressChanged(before, after *rib.Route) bool { return before.Egress.ID() != after.Egress.ID() }

func (c *classifier) classify(row rib.RowID, e *event) *schemas.Event {
	// One allocation serves the event and its churn.
	both := &struct {
		event schemas.Event
		churn schemas.Churn
	}{}
	out := &both.event
	out.Prefix, out.Partial = c.table.Prefix(row).String(), e.partial || c.table.Partial()
	out.Updates, out.Routers = e.updates, uint32(len(e.touches))

	sum := c.compare(row, e, out)
	out.Category, out.Transition = c.category(row, e, sum, out.Partial), sum.transition()
	out.Covered = out.Category == schemas.Category_CATEGORY_REACHABILITY_LOSS && c.table.Covered(row)
	out.Changes = c.changes()
	out.Left, out.Taken = c.links.take()
	out.Churn = &both.churn
	c.describeChurn(e, out.Churn)
	return out
}

func (c *classifier) compare(row rib.RowID, e *event, out *schemas.Event) comparison {
	var sum comparison
	var oldOrigin uint32
	before, after := &c.before, &c.after
	c.moves = c.moves[:0]
	for _, t := range e.touches {
		router := c.table.Router(t.router)
		c.table.Decode(c.table.Element(row, router), after)
		out.Estimated = out.Estimated || router.Best() == nil
		sum.externalAfter = sum.externalAfter || after.Egress.Kind == rib.External
		if out.OriginAs == 0 {
			out.OriginAs = after.Path.Origin()
		}
		if !t.before.Known {
			continue
		}
		sum.known++
		if t.before == after.Element {
			*before = *after
		} else {
			c.table.Decode(t.before, before)
			rank := after.Compare(before)
			sum.better, sum.worse = sum.better || rank > 0, sum.worse || rank < 0
			c.links.compare(before.Path, after.Path)
		}
		sum.externalBefore = sum.externalBefore || before.Egress.Kind == rib.External
		if oldOrigin == 0 {
			oldOrigin = before.Path.Origin()
		}
		changed := egressChanged(before, after)
		switch {
		case !changed:
		case before.Egress.Kind == rib.External || after.Egress.Kind == rib.External:
			sum.external++
		default:
			sum.internal++
		}
		if changed || t.moved && before.Exists() {
			c.moves = append(c.moves, move{router.Info, before.Egress, after.Egress, !changed})
		}
	}
	if out.OriginAs == 0 {
		out.OriginAs = oldOrigin
	}
	return sum
}

func (c *classifier) category(row rib.RowID, e *event, sum comparison, partial bool) schemas.Category {
	// With gaps in the vector, one router's word is too little to speak for all.
	witnessed := !partial || sum.internal+sum.external >= 2
	switch {
	case sum.known == 0:
		return schemas.Category_CATEGORY_UNCLASSIFIED
	case sum.external == 0 && sum.internal == 0:
		return schemas.Category_CATEGORY_DISTANT
	case sum.external == 0:
		return schemas.Category_CATEGORY_INTERNAL
	case witnessed && !sum.externalAfter && !c.externalElsewhere(row, e):
		return schemas.Category_CATEGORY_REACHABILITY_LOSS
	case witnessed && !sum.externalBefore && !c.externalElsewhere(row, e):
		return schemas.Category_CATEGORY_REACHABILITY_GAIN
	case sum.external == 1:
		return schemas.Category_CATEGORY_SINGLE_EXTERNAL
	}
	return schemas.Category_CATEGORY_MULTIPLE_EXTERNAL
}

// externalElsewhere reports whether a router that the event did not touch holds
// an external route.
func (c *classifier) externalElsewhere(row rib.RowID, e *event) bool {
	for router, element := range c.table.Routes(row) {
		if _, touched := e.find(router.ID); !touched {
			if c.table.Decode(element, &c.after); c.after.Egress.Kind == rib.External {
				return true
			}
		}
	}
	return false
}

func (sum comparison) transition() schemas.Transition {
	switch {
	case sum.better && sum.worse:
		return schemas.Transition_TRANSITION_MIXED
	case sum.better:
		return schemas.Transition_TRANSITION_BETTER
	case sum.worse:
		return schemas.Transition_TRANSITION_WORSE
	}
	return schemas.Transition_TRANSITION_EQUAL
}

func (c *classifier) changes() []*schemas.Change {
	if len(c.moves) == 0 {
		return nil
	}
	values, changes := make([]schemas.Change, len(c.moves)), make([]*schemas.Change, len(c.moves))
	for i, m := range c.moves {
		change := &values[i]
		change.Router, change.Transient = m.router, m.transient
		change.From, change.To = c.table.Neighbour(m.from), c.table.Neighbour(m.to)
		changes[i] = change
	}
	return changes
}

// describeChurn names the busiest router, preferring one that moved to or from
// an external neighbour, since the others only echo it.
func (c *classifier) describeChurn(e *event, churn *schemas.Churn) {
	busiest := &e.touches[0]
	for i := range e.touches {
		t := &e.touches[i]
		if external := t.best.Attrs != 0; external != (busiest.best.Attrs != 0) {
			if external {
				busiest = t
			}
		} else if t.updates > busiest.updates {
			busiest = t
		}
	}
	c.table.Decode(busiest.best, &c.after)
	churn.MedChanges, churn.Moves, churn.PathChanges = e.medChanges, e.moves, e.pathChanges
	churn.Router, churn.Neighbour = c.table.Router(busiest.router).Info, c.table.Neighbour(c.after.Egress)
}
