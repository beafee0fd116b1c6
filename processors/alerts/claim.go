package alerts

import (
	"slices"
	"time"

	"github.com/needle-bgp/needle/internal/refdata/asgraph"
	"github.com/needle-bgp/needle/processors/internal/state"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// convergence is how long routes take to settle after a change. By then passing
// paths have gone, withdrawals have arrived, and Buddyguard has spoken.
const convergence = 45 * time.Second

// claim is an anomaly with all that is known about it, ready to be weighed.
type claim struct {
	*schemas.Anomaly
	graph *asgraph.Graph
	// hop is where the paths leave the known graph. It is zero if they do not.
	hop hop
	// buddies is Buddyguard's count, if its verdict is about the same routes.
	buddies *schemas.Buddies
	// registered says that an IRR route object has the prefix with this origin.
	registered bool
	// settled says that the routes have outlasted convergence.
	settled bool
	// immature says that the graph has had no baseline, and little time to learn.
	immature bool
	// victims counts the other origins that the suspect is disturbing now.
	victims int
	// offended says that the suspect has had an alert of its own lately.
	offended bool
}

// hop is an AS on a path, which took the route from one neighbour and passed it
// to another. Either neighbour is 0 if there is none.
type hop struct{ to, as, from uint32 }

func has(a *schemas.Anomaly, signs ...schemas.Sign) bool {
	return slices.ContainsFunc(signs, func(s schemas.Sign) bool { return slices.Contains(a.Signs, s) })
}

func (c *claim) has(signs ...schemas.Sign) bool { return has(c.Anomaly, signs...) }

func isOutage(a *schemas.Anomaly) bool { return has(a, schemas.Sign_SIGN_LOST_VISIBILITY) }

func isVerdict(a *schemas.Anomaly) bool { return has(a, schemas.Sign_SIGN_BUDDIES) }

func hasOtherOrigin(a *schemas.Anomaly) bool {
	return has(a, schemas.Sign_SIGN_WRONG_ORIGIN, schemas.Sign_SIGN_NEW_ORIGIN)
}

// culprit is the AS that an anomaly is filed under. An outage has none.
func culprit(a *schemas.Anomaly) uint32 {
	if len(a.Suspects) == 0 || isOutage(a) {
		return 0
	}
	return a.Suspects[0]
}

// victimOf returns the AS whose prefix it is, or 0.
func victimOf(a *schemas.Anomaly) uint32 {
	if len(a.UsualOrigins) > 0 {
		return a.UsualOrigins[0]
	}
	return originOf(a)
}

// originOf returns the AS at the end of the odd paths, or 0.
func originOf(a *schemas.Anomaly) uint32 {
	if len(a.Paths) == 0 || len(a.Paths[0].Ases) == 0 {
		return 0
	}
	return a.Paths[0].Ases[len(a.Paths[0].Ases)-1]
}

func (r *routes) gather(a *schemas.Anomaly, d *state.Dossier) *claim {
	c := &claim{
		Anomaly: a, graph: r.links.graph(), immature: r.links.isImmature(),
		settled: a.Open && r.task.Now() >= stream.Time(a.Start).Add(convergence),
	}
	if isOutage(a) {
		return c
	}
	c.hop = c.locate(d)
	if isVerdict(a) {
		c.buddies = a.Buddies
	} else if bearsOut(d.Buddies, a) {
		c.buddies = d.Buddies.Buddies
	}
	c.registered = hasOtherOrigin(a) && r.isRegistered(a.Prefix, originOf(a))
	c.victims, c.offended = r.offenders.record(c.suspect(), victimOf(a))
	return c
}

// bearsOut reports whether Buddyguard's verdict is about an anomaly's routes.
func bearsOut(buddies, a *schemas.Anomaly) bool {
	return buddies != nil && culprit(a) != 0 && slices.Contains(buddies.Suspects, culprit(a))
}

// hops returns the hops that every odd path has, nearest the origin first.
func (c *claim) hops() (hops []hop) {
	if len(c.Paths) == 0 {
		return nil
	}
	path := c.Paths[0].Ases
	for i := len(path) - 2; i >= 0; i-- {
		h := hop{as: path[i], from: path[i+1]}
		if h.as == 0 || h.from == 0 || !slices.Contains(c.Suspects, h.as) {
			continue
		}
		// Of those that it passed the route to, a provider or peer says the most.
		for _, p := range c.Paths {
			at := slices.Index(p.Ases, h.as)
			if at >= 0 && (at+1 == len(p.Ases) || p.Ases[at+1] != h.from) {
				h.from = 0
			} else if at > 0 && (h.to == 0 || c.graph.Provides(p.Ases[at-1], h.as)) {
				h.to = p.Ases[at-1]
			}
		}
		if h.from != 0 {
			hops = append(hops, h)
		}
	}
	return hops
}

// locate finds the hop at which the paths leave the known graph. If several do, it
// is the least plausible one.
func (c *claim) locate(d *state.Dossier) (found hop) {
	hops := c.hops()
	if hasOtherOrigin(c.Anomaly) {
		// A known network that appears behind a stranger is more likely forged than guilty.
		if len(hops) > 0 && hops[0].from == culprit(c.Anomaly) && c.graph.Knows(hops[0].from) && c.hopPoints(hops[0]) >= forgedOriginPoints && !c.immature {
			return hops[0]
		}
		return hop{}
	}
	declared := c.has(schemas.Sign_SIGN_VALLEY, schemas.Sign_SIGN_ASPA_INVALID, schemas.Sign_SIGN_RULE)
	for _, h := range hops {
		// An AS that has also originated the prefix needs no other introduction.
		caught := slices.ContainsFunc(d.Exhibits, func(e *state.Exhibit) bool { return hasOtherOrigin(e.Anomaly) && culprit(e.Anomaly) == h.as })
		switch {
		case declared && h.as == culprit(c.Anomaly), caught && !c.graph.Passes(h.as, h.from):
			return h
		case declared, c.graph.Passes(h.as, h.from):
		case found.as == 0 || c.hopPoints(h) > c.hopPoints(found):
			found = h
		}
	}
	return found
}

// suspect returns the likeliest offender.
func (c *claim) suspect() uint32 {
	if c.hop.as != 0 {
		return c.hop.as
	}
	return culprit(c.Anomaly)
}

// suspects lists the likeliest offender, then those that passed its routes on,
// and last any that it claims to have had them from.
func (c *claim) suspects() []uint32 {
	at := max(slices.Index(c.Suspects, c.hop.as), 0)
	list := nonZero(slices.Concat(c.Suspects[at:], c.Suspects[:at])...)
	if len(list) > 1 && !hasOtherOrigin(c.Anomaly) && !isOutage(c.Anomaly) {
		list = append(list[:1], slices.DeleteFunc(list[1:], func(as uint32) bool { return as == victimOf(c.Anomaly) })...)
	}
	return list[:min(len(list), maxSamples)]
}

func (c *claim) kind() schemas.AlertKind {
	atOrigin := c.hop.as != 0 && c.hop.from == originOf(c.Anomaly)
	switch {
	case isOutage(c.Anomaly):
		return schemas.AlertKind_ALERT_KIND_VISIBILITY
	case hasOtherOrigin(c.Anomaly):
		return schemas.AlertKind_ALERT_KIND_HIJACK
	case c.has(schemas.Sign_SIGN_VALLEY), c.graph.IsValley(c.hop.to, c.hop.as, c.hop.from) && !c.has(schemas.Sign_SIGN_NEW_MORE_SPECIFIC):
		return schemas.AlertKind_ALERT_KIND_LEAK
	case c.has(schemas.Sign_SIGN_RULE) && !c.isImplausible():
		return schemas.AlertKind_ALERT_KIND_POLICY
	case c.has(schemas.Sign_SIGN_NEW_MORE_SPECIFIC) && c.isImplausible(), atOrigin && !c.has(schemas.Sign_SIGN_NEW_MORE_SPECIFIC):
		return schemas.AlertKind_ALERT_KIND_FORGED_PATH
	case c.has(schemas.Sign_SIGN_ASPA_INVALID):
		return schemas.AlertKind_ALERT_KIND_LEAK
	case c.has(schemas.Sign_SIGN_RPKI_INVALID):
		return schemas.AlertKind_ALERT_KIND_RPKI_INVALID
	case c.has(schemas.Sign_SIGN_NEW_MORE_SPECIFIC):
		return schemas.AlertKind_ALERT_KIND_MORE_SPECIFIC
	}
	return schemas.AlertKind_ALERT_KIND_PATH_ANOMALY
}

// isImplausible reports whether the hop, taken alone, is more likely false than real.
func (c *claim) isImplausible() bool { return c.hop.as != 0 && pathPrior+c.hopPoints(c.hop) > 0 }
