package repair

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/base/prose"
	"github.com/needle-bgp/needle/internal/output/rows"
	"github.com/needle-bgp/needle/internal/probe/lifeguard"
	"github.com/needle-bgp/needle/schemas"
)

// healedRounds is how many rounds in a row the sentinel must work.
const healedRounds = 2

// poison is one that is in force.
type poison struct {
	step         *schemas.Repair
	plan         lifeguard.Plan
	watch        *watch
	outage       *outage
	start, until time.Time
	// blind means that the sentinel worked during the outage, and so cannot tell
	// when the fault is gone.
	blind   bool
	healed  int
	settled bool
}

// forbid applies the rules that hold in every mode.
func (c *Controller) forbid(prefix netip.Prefix, plan lifeguard.Plan) error {
	switch {
	case slices.Contains(c.cfg.NeverPoison, plan.Poison):
		return fmt.Errorf("AS%d is in repair.never_poison_as", plan.Poison)
	case c.active[prefix] != nil:
		return fmt.Errorf("%s is already poisoned, by repair %s", prefix, c.active[prefix].step.Id)
	case c.audit.poisonsSince(time.Now().Add(-c.cfg.Per)) >= c.cfg.MaxPoisons:
		return fmt.Errorf("the limit of %s in %s has been reached", prose.Count(c.cfg.MaxPoisons, "poison"), prose.Duration(c.cfg.Per))
	}
	return nil
}

// consider takes a fresh plan as far as the mode and the rules allow.
func (c *Controller) consider(ctx context.Context, w *watch, plan lifeguard.Plan) {
	o := w.outage
	step := &schemas.Repair{
		// An approval names this id, and so holds for no other outage or plan.
		Id:     newID(fmt.Sprint(o.row.Id, plan.Poison, plan.Selective)),
		Outage: o.row.Id, Prefix: w.prefix.String(), PoisonedAs: plan.Poison,
		Path: c.cfg.path(plan.Poison), Providers: plan.Selective, CutOff: plan.CutOff,
	}
	if plan.Selective == nil {
		step.Providers = slices.Compact(slices.Sorted(slices.Values(slices.Concat(c.cfg.exits()...))))
	}
	if o.proposal.GetId() != step.Id {
		c.withdrawProposal(w, "The plan changed.")
	}
	if plan.Poison == 0 {
		return
	}
	err := c.forbid(w.prefix, plan)
	switch {
	case err != nil:
	case c.cfg.Mode == PlanOnly:
		err = errors.New("repair.mode is plan, so nothing is announced")
	case c.cfg.Mode == Automatic:
		err = c.poison(ctx, w, plan, step)
	case o.proposal == nil:
		o.proposal, o.refusal = step, ""
		c.revoke(step.Id)
		c.note(step, proposed, fmt.Sprintf("%s To announce it: needle repair approve %s", plan.Text, step.Id))
	default:
		if step.ApprovedBy = approver(string(c.cfg.Dir), step.Id); step.ApprovedBy != "" {
			o.proposal = nil
			c.revoke(step.Id)
			err = c.poison(ctx, w, plan, step)
		}
	}
	if err != nil && o.refusal != step.Id+err.Error() {
		o.proposal, o.refusal = nil, step.Id+err.Error()
		c.revoke(step.Id)
		c.note(step, refused, err.Error()+".")
	}
}

func (c *Controller) poison(ctx context.Context, w *watch, plan lifeguard.Plan, step *schemas.Repair) error {
	d := dose{as: plan.Poison, providers: step.Providers}
	for i, s := range c.cfg.Sessions {
		if d.reaches(s) && !c.announcer.up[i].Load() {
			return fmt.Errorf("there is no BGP session with %s", s.Router)
		}
	}
	// The sentinel goes first, so that a fault that ends now is not taken for one
	// that spares it.
	blind, sentinelErr := c.pingSentinel(ctx, w)
	if answered, err := lifeguard.PingPair(ctx, c.Probes, w.probe()); err != nil {
		return fmt.Errorf("the outage cannot be checked: %w", err)
	} else if answered {
		return errors.New("the target answers again")
	}
	reason := plan.Text
	if blind {
		reason += " The fault spares the sentinel, so the poison will last until its limit."
	} else if sentinelErr != nil {
		reason += fmt.Sprintf(" The sentinel cannot be probed (%v), so the poison may last until its limit.", sentinelErr)
	}
	start := time.Now()
	d.until = start.Add(c.cfg.MaxDuration)
	step.Until = d.until.UnixMicro()
	if err := c.record(step, poisoned, reason); err != nil {
		return fmt.Errorf("the audit cannot be written: %w", err)
	}
	c.announcer.set(w.prefix, d)
	c.active[w.prefix] = &poison{step: step, plan: plan, watch: w, outage: w.outage, start: start, until: d.until, blind: blind}
	c.sayStep(step, poisoned, reason)
	return nil
}

func (c *Controller) pingSentinel(ctx context.Context, w *watch) (bool, error) {
	probe := w.probe()
	probe.Sentinel = true
	return lifeguard.PingPair(ctx, c.Probes, probe)
}

// tend lifts a poison that is no longer needed, allowed or of use.
func (c *Controller) tend(ctx context.Context, p *poison) {
	if works, _ := c.pingSentinel(ctx, p.watch); works && !p.blind { // An error proves no healing.
		p.healed++
	} else {
		p.healed = 0
	}
	switch now := time.Now(); {
	case ctx.Err() != nil:
	case !now.Before(p.until):
		for _, w := range c.watches {
			if w.prefix == p.watch.prefix && w.outage != nil {
				w.outage.failed = append(w.outage.failed, p.plan)
			}
		} // If that outage is still open.
		c.lift(ctx, p, "It reached repair.max_duration.")
	case p.healed >= healedRounds:
		c.lift(ctx, p, "The sentinel works again.")
	case p.settled || now.Sub(p.start) < c.cfg.Settle:
	case p.watch.outage != nil:
		p.outage.failed = append(p.outage.failed, p.plan)
		c.lift(ctx, p, "It did not end the outage.")
	default:
		c.confirm(ctx, p, now)
	}
}

// lift acts before it writes: no full disk may keep a poison in force.
func (c *Controller) lift(ctx context.Context, p *poison, reason string) {
	now := time.Now()
	c.announcer.set(p.watch.prefix, dose{})
	delete(c.active, p.watch.prefix)
	for _, w := range c.watches {
		if w.prefix == p.watch.prefix { // Routes need time to return.
			w.nextSurvey, w.nextIsolation = now.Add(min(c.cfg.Settle, c.cfg.Refresh)), now.Add(c.cfg.Wait)
		}
	}
	c.note(p.step, lifted, reason)
	if !p.settled {
		c.confirm(ctx, p, now)
	}
}

func (c *Controller) withdrawProposal(w *watch, reason string) {
	if w.outage != nil && w.outage.proposal != nil {
		c.drop(w.outage.proposal, reason)
		w.outage.proposal = nil
	}
}

func (c *Controller) drop(proposal *schemas.Repair, reason string) {
	c.note(proposal, dropped, reason)
	c.revoke(proposal.Id)
}

func (c *Controller) revoke(id string) {
	if err := os.Remove(approvalFile(string(c.cfg.Dir), id)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		c.Log.Error("cannot remove an approval", "error", err)
	}
}

func (c *Controller) record(repair *schemas.Repair, action, reason string) error {
	step := proto.CloneOf(repair)
	step.Time, step.Action, step.Reason = time.Now().UnixMicro(), action, reason
	if err := c.audit.append(step); err != nil {
		return err
	}
	c.keep(rows.Repairs.Log, step)
	return nil
}

// note records and prints a step that does not depend on being recorded.
func (c *Controller) note(repair *schemas.Repair, action, reason string) {
	if err := c.record(repair, action, reason); err != nil {
		c.Log.Error("cannot write the audit", "repair", repair.Id, "action", action, "error", err)
	}
	c.sayStep(repair, action, reason)
}

func (c *Controller) sayStep(repair *schemas.Repair, action, reason string) {
	c.say("repair %s %s (%s as %v): %s", repair.Id, action, repair.Prefix, lifeguard.ASPath(repair.Path), reason)
}
