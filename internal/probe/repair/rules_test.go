package repair

import (
	"testing"

	"github.com/needle-bgp/needle/internal/probe/lifeguard"
	"github.com/needle-bgp/needle/schemas"
)

// TestRulesAtTheLastMoment hands the controller plans itself, since a network
// cannot be made to change between a plan and its poison.
func TestRulesAtTheLastMoment(t *testing.T) {
	poisonA, poisonD := lifeguard.Plan{Poison: asA}, lifeguard.Plan{Poison: asD}
	for name, story := range map[string]func(*rig, *Controller, *watch){
		"the fault has gone": func(r *rig, c *Controller, w *watch) {
			c.consider(r.Context(), w, poisonA)
			r.awaitStep(refused, "the target answers again")
		},
		"one poison at a time": func(r *rig, c *Controller, w *watch) {
			r.breakA()
			c.active[w.prefix] = &poison{step: &schemas.Repair{Id: "earlier"}}
			c.consider(r.Context(), w, poisonA)
			r.awaitStep(refused, "already poisoned, by repair earlier")
		},
		"an approval holds for its plan alone": func(r *rig, c *Controller, w *watch) {
			r.breakA()
			c.cfg.Mode = OnApproval
			c.consider(r.Context(), w, poisonA)
			_, err := Approve(string(r.cfg.Dir), w.outage.proposal.Id, "ann")
			must(r, err)
			c.consider(r.Context(), w, poisonD)
			c.consider(r.Context(), w, poisonD)
			r.awaitStep(dropped, "The plan changed")
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, figure2)
			c := r.controller()
			var err error
			c.audit, err = openAudit(string(r.cfg.Dir))
			must(t, err)
			c.announcer.up[0].Store(true)
			w := c.watches[0]
			w.outage = &outage{row: &schemas.Outage{Id: "outage"}}
			story(r, c, w)
			for _, step := range c.audit.steps {
				if step.Action == poisoned {
					t.Errorf("announced %v", step)
				}
			}
			must(t, c.audit.close())
		})
	}
}
