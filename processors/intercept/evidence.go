package intercept

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/needle-bgp/needle/internal/refdata/asrel"
	"github.com/needle-bgp/needle/processors/intercept/internal/state"
	"github.com/needle-bgp/needle/schemas"
)

// file keeps the latest version of an anomaly.
func (d *detector) file(a *schemas.Anomaly) {
	if !d.cfg.enabled() || len(a.Suspects) == 0 {
		return
	}
	dossier := cmp.Or(d.dossiers.Get(a.Prefix), &state.Dossier{})
	at, found := slices.BinarySearchFunc(dossier.Anomalies, a.Id, func(a *schemas.Anomaly, id string) int { return cmp.Compare(a.Id, id) })
	if found {
		dossier.Anomalies[at] = a
	} else {
		dossier.Anomalies = slices.Insert(dossier.Anomalies, at, a)
		if prefix, err := netip.ParsePrefix(a.Prefix); err == nil {
			d.prolong(prefix)
		}
	}
	d.dossiers.Put(a.Prefix, dossier)
	d.reviewer.By(d.task.Now().Next(reviewStep))
	d.sweeper.By(d.task.Now().Next(sweepStep))
}

// anomalies returns those of the prefixes that hold an address, the longest first.
func (d *detector) anomalies(addr netip.Addr) (list []*schemas.Anomaly) {
	for bits := addr.BitLen(); bits > 0 && d.dossiers.Len() > 0; bits-- {
		list = append(list, d.dossiers.Get(netip.PrefixFrom(addr, bits).Masked().String()).GetAnomalies()...)
	}
	return list
}

func has(a *schemas.Anomaly, signs ...schemas.Sign) bool {
	return slices.ContainsFunc(signs, func(s schemas.Sign) bool { return slices.Contains(a.Signs, s) })
}

// charge is an explanation of a detour.
type charge struct {
	method   schemas.DetourMethod
	suspects []uint32
	anomaly  *schemas.Anomaly // nil for stripped prepending
}

// accuse joins a detour with the routes (section 3.3). Of several explanations
// the plainest wins, which is the order of the methods.
func (d *detector) accuse(target *state.Target, q *state.Inquiry) (best charge) {
	risen := slices.Concat(q.Detour.Upstarts, q.Sinks)
	all := slices.DeleteFunc(d.anomalies(parseAddr(q.Detour.Target)), func(a *schemas.Anomaly) bool {
		return a.Start < q.Since || !a.Open && a.End < q.Detour.Start
	})
	for _, a := range all {
		onRoutes := slices.DeleteFunc(slices.Clone(risen), func(as uint32) bool {
			return !slices.Contains(a.Suspects, as) && !slices.ContainsFunc(a.Paths, func(p *schemas.Path) bool { return slices.Contains(p.Ases, as) })
		})
		if len(onRoutes) == 0 {
			continue
		}
		method, culprit := d.explain(q, a)
		isNewPrefix := func(o *schemas.Anomaly) bool {
			return o.Prefix == a.Prefix && (has(o, schemas.Sign_SIGN_NEW_MORE_SPECIFIC) || has(o, schemas.Sign_SIGN_WRONG_ORIGIN) && o.UsualPrefix != o.Prefix)
		}
		if method != 0 && slices.ContainsFunc(all, isNewPrefix) {
			method = schemas.DetourMethod_DETOUR_METHOD_MORE_SPECIFIC
		}
		if culprit != 0 && (best.method == 0 || method < best.method || method == best.method && culprit == a.Suspects[0] && best.suspects[0] != best.anomaly.Suspects[0]) {
			best = charge{method, lead(culprit, onRoutes), a}
		}
	}
	if best.method == 0 {
		return strippedBy(target, q)
	}
	return best
}

// lead puts an AS first in a list of suspects.
func lead(culprit uint32, others []uint32) []uint32 {
	return append([]uint32{culprit}, slices.DeleteFunc(others, func(as uint32) bool { return as == culprit })...)
}

// explain says how an anomaly drew traffic off, and who did it; or nothing, if the
// packets bear out a lawful reading. A new origin or provider also makes upstarts,
// but there the packets go where the route says.
func (d *detector) explain(q *state.Inquiry, a *schemas.Anomaly) (method schemas.DetourMethod, culprit uint32) {
	culprit = a.Suspects[0]
	crossing, astray := 0, 0
	for _, m := range q.Moves {
		path := spoken(m.After)
		if at := slices.Index(path, culprit); at >= 0 {
			crossing++
			onward := len(path) - 1 - at
			if m.Arrived && onward > 1 || !m.Arrived && m.ArrivedBefore {
				astray++
			}
		}
	}
	belied := 2*astray > crossing
	switch {
	case has(a, schemas.Sign_SIGN_WRONG_ORIGIN),
		has(a, schemas.Sign_SIGN_NEW_ORIGIN) && (has(a, schemas.Sign_SIGN_RPKI_INVALID) || belied && a.Excuse == ""),
		has(a, schemas.Sign_SIGN_RPKI_INVALID) && belied:
		return schemas.DetourMethod_DETOUR_METHOD_FALSE_ORIGIN, culprit
	case has(a, schemas.Sign_SIGN_NEW_NEIGHBOUR) && belied:
		return schemas.DetourMethod_DETOUR_METHOD_FALSE_NEIGHBOUR, culprit
	case has(a, schemas.Sign_SIGN_VALLEY, schemas.Sign_SIGN_ASPA_INVALID) && crossing > 0:
		return schemas.DetourMethod_DETOUR_METHOD_VALLEY, culprit
	case has(a, schemas.Sign_SIGN_NEW_MORE_SPECIFIC) && !has(a, schemas.Sign_SIGN_NEW_ORIGIN):
		if culprit = d.announcer(q, a); culprit != 0 {
			return schemas.DetourMethod_DETOUR_METHOD_MORE_SPECIFIC, culprit
		}
	}
	return 0, 0
}

// announcer looks for who made up a more-specific that ends in a true path. The
// owner's own would fan out from its neighbour, or from that one's providers. A
// forged one has the whole way to its maker in common at every monitor.
func (d *detector) announcer(q *state.Inquiry, a *schemas.Anomaly) uint32 {
	if len(a.Paths) == 0 {
		return 0
	}
	path := a.Paths[0].Ases
	if d.relations != nil {
		leaker, _ := d.relations.Valley(path)
		if leaker != 0 || !d.hasUnknownLink(path) {
			return leaker
		}
	}
	var common, strangers []uint32
	for _, as := range path[:max(len(path)-2, 0)] {
		if slices.Contains(a.Suspects, as) && (slices.Contains(q.Detour.Upstarts, as) || slices.Contains(q.Sinks, as)) {
			if common = append(common, as); slices.Contains(q.Strangers, as) {
				strangers = append(strangers, as)
			}
		}
	}
	// The way down to the maker and the way back up are about as long.
	if len(strangers) > 0 {
		common = strangers
	}
	if len(common) == 0 {
		return 0
	}
	return common[len(common)/2]
}

func (d *detector) hasUnknownLink(path []uint32) bool {
	for i := 1; i < len(path); i++ {
		if d.relations.Relation(path[i-1], path[i]) == asrel.Unknown {
			return true
		}
	}
	return false
}

// strippedBy blames the upstart nearest the origin on a route that has newly lost
// its prepending.
func strippedBy(target *state.Target, q *state.Inquiry) charge {
	for _, route := range target.Stripped {
		if slices.ContainsFunc(q.Stripped, func(old *schemas.Path) bool { return crossesAny(old.Ases, route.Ases[max(len(route.Ases)-1, 0):]) }) {
			continue
		}
		suspects := slices.DeleteFunc(slices.Clone(route.Ases), func(as uint32) bool { return !slices.Contains(q.Detour.Upstarts, as) })
		if slices.Reverse(suspects); len(suspects) > 0 {
			return charge{method: schemas.DetourMethod_DETOUR_METHOD_STRIPPED_PREPENDING, suspects: suspects}
		}
	}
	return charge{}
}
