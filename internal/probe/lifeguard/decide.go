package lifeguard

import (
	"fmt"
	"slices"
	"time"

	"github.com/needle-bgp/needle/internal/base/prose"
)

// Plan is what to do about an outage.
type Plan struct {
	// Poison is the AS to poison, or 0.
	Poison uint32
	// Selective, if set, has the only providers that are to be sent the poison.
	Selective []uint32
	// Around is a path that the target could then take.
	Around ASPath
	// CutOff is the ASes, beside the poisoned one, that would have only the sentinel.
	CutOff []uint32
	// Egress is the neighbours that could reach the target around a forward failure.
	Egress []uint32
	// Text says it in sentences.
	Text string
}

// Planner decides as in section 4.2.
type Planner struct {
	Origin uint32
	// Exits groups the origin's providers. Those of a group get the same announcement.
	Exits [][]uint32
	// Wait is how long routing is given to mend itself.
	Wait   time.Duration
	Policy *Policy
}

// Decide plans for an outage that has lasted some time. It proposes none of the
// poisons that have failed to end it.
func (p Planner) Decide(d Diagnosis, lasted time.Duration, failed []Plan) Plan {
	switch {
	case d.AS == 0:
		return Plan{Text: "Do nothing: the fault was not located."}
	case d.AS == p.Origin:
		return Plan{Text: "Look in your own network: the fault is there."}
	case d.AS == d.TargetAS:
		return Plan{Text: fmt.Sprintf("Contact AS%d: the fault is in the target's own network, which no route avoids.", d.AS)}
	case lasted < p.Wait:
		return Plan{Text: fmt.Sprintf("Wait until the outage has lasted %s: most end by themselves.", prose.Duration(p.Wait))}
	case d.Direction == Forward:
		return p.egress(d)
	}
	plan := p.poison(d, failed)
	if d.Direction == Both {
		out := p.egress(d)
		plan.Egress, plan.Text = out.Egress, plan.Text+" "+out.Text
	}
	return plan
}

func (p Planner) poison(d Diagnosis, failed []Plan) Plan {
	untried := func(plan Plan) bool {
		return plan.Around != nil && !slices.ContainsFunc(failed, func(f Plan) bool {
			return f.Poison == plan.Poison && slices.Equal(f.Selective, plan.Selective)
		})
	}
	// A selective poison disturbs nobody else, but helps only if the fault is at or
	// near the link.
	plans := []Plan{p.full(d), p.selective(d)}
	if len(d.Link) == 2 && d.Link[0] == d.AS {
		slices.Reverse(plans)
	}
	if i := slices.IndexFunc(plans, untried); i >= 0 {
		return plans[i]
	}
	if plans[0].Around != nil || plans[1].Around != nil {
		return Plan{Text: fmt.Sprintf("Contact AS%d: poisoning it did not help.", d.AS)}
	}
	return Plan{Text: fmt.Sprintf("Contact AS%d: no policy-compliant path around it is known, so a poison would not help.", d.AS)}
}

func (p Planner) full(d Diagnosis) Plan {
	neighbours := append(slices.Concat(p.Exits...), p.Policy.around(p.Origin)...)
	after := p.Policy.spread(p.Origin, neighbours, d.AS)
	plan := Plan{Poison: d.AS, Around: after.path(d.TargetAS)}
	for as := range p.Policy.spread(p.Origin, neighbours).first {
		if _, ok := after.first[as]; !ok && as != d.AS {
			plan.CutOff = append(plan.CutOff, as)
		}
	}
	slices.Sort(plan.CutOff)
	plan.Text = fmt.Sprintf("Poison AS%d. The target can go by %v.", d.AS, plan.Around)
	if len(plan.CutOff) == 0 {
		plan.Text += " No other AS is known to be cut off."
	} else {
		plan.Text += fmt.Sprintf(" Cut off, and left with the sentinel: %s.", Names(plan.CutOff))
	}
	return plan
}

// selective poisons only the exit by which the failing path arrives (section
// 3.1.2). The blamed AS must hear the other exits by a path that is disjoint from it.
func (p Planner) selective(d Diagnosis) Plan {
	at := slices.Index(d.Failing, d.AS)
	if at < 0 || d.Failing[0] != d.TargetAS || d.Failing[len(d.Failing)-1] != p.Origin {
		return Plan{}
	}
	beyond, entry := d.Failing[at+1:], d.Failing[len(d.Failing)-2]
	var poisoned, clean []uint32
	for _, providers := range p.Exits {
		if slices.Contains(providers, entry) {
			poisoned = append(poisoned, providers...)
		} else {
			clean = append(clean, providers...)
		}
	}
	way := p.Policy.spread(p.Origin, clean, beyond...)
	// A poison goes to every exit that has one of its providers.
	shared := slices.ContainsFunc(clean, func(as uint32) bool { return slices.Contains(poisoned, as) })
	if poisoned == nil || shared || way.path(d.AS) == nil {
		return Plan{}
	}
	slices.Sort(poisoned)
	plan := Plan{Poison: d.AS, Selective: slices.Compact(poisoned), Around: way.path(d.TargetAS)}
	plan.Text = fmt.Sprintf("Poison AS%d selectively, through %s only. It can go by %v, and nobody is cut off.", d.AS, Names(plan.Selective), way.path(d.AS))
	return plan
}

func (p Planner) egress(d Diagnosis) Plan {
	way := p.Policy.spread(d.TargetAS, p.Policy.around(d.TargetAS), d.AS, p.Origin)
	var plan Plan
	for _, as := range slices.Concat(slices.Concat(p.Exits...), p.Policy.relations.Providers(p.Origin)) {
		// The provider in use has made its choice, and the choice is the failing path.
		n := len(d.Failing)
		inUse := n > 1 && (d.Failing[0] == p.Origin && d.Failing[1] == as || d.Failing[n-1] == p.Origin && d.Failing[n-2] == as)
		if !inUse && way.path(as) != nil {
			plan.Egress = with(plan.Egress, as)
		}
	}
	if plan.Egress == nil {
		plan.Text = fmt.Sprintf("Contact AS%d: no other egress is known to avoid it.", d.AS)
	} else {
		plan.Text = fmt.Sprintf("Use another egress to the target: %s could avoid AS%d. Check the path that each offers.", Names(plan.Egress), d.AS)
	}
	return plan
}

// Names lists some ASes in words, and counts the rest.
func Names(ases []uint32) string {
	const most = 10
	var names []string
	for _, as := range ases[:min(len(ases), most)] {
		names = append(names, fmt.Sprint("AS", as))
	}
	if len(ases) > most {
		names = append(names, prose.Number(len(ases)-most)+" more")
	}
	return prose.List(names)
}
