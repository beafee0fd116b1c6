package repair

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/base/prose"
	"github.com/needle-bgp/needle/internal/output/rows"
	"github.com/needle-bgp/needle/internal/probe/lifeguard"
	"github.com/needle-bgp/needle/schemas"
)

// watch is one agent's view of one target.
type watch struct {
	lifeguard.Pair
	prefix   netip.Prefix
	detector lifeguard.Detector
	// nextSurvey and nextIsolation are zero when due at once.
	nextSurvey, nextIsolation time.Time
	paths, saidPaths          string

	// What the latest round found.
	answered, surveyed bool
	failure            error
	diagnosis          *lifeguard.Diagnosis

	outage *outage // or nil
}

type outage struct {
	row  *schemas.Outage
	said string
	// failed has the poisons that did not end it.
	failed []lifeguard.Plan
	// proposal awaits approval, or is nil.
	proposal *schemas.Repair
	// refusal is the last one, so that the audit has it once.
	refusal string
}

func (w *watch) String() string { return fmt.Sprintf("%s to %s", w.Source.Name, w.Target) }

func (w *watch) probe() lifeguard.Probe { return lifeguard.Probe{From: w.Source.Name, To: w.Target} }

func newID(text string) string { return fmt.Sprintf("%.5x", sha256.Sum256([]byte(text))) }

// measure sends a round's probes. It changes nothing but w and the atlas, so that
// watches can be measured side by side.
func (c *Controller) measure(ctx context.Context, w *watch) {
	now, failedBefore := time.Now(), w.failure != nil
	w.surveyed, w.diagnosis = false, nil
	if w.answered, w.failure = lifeguard.PingPair(ctx, c.Probes, w.probe()); w.failure != nil {
		if !failedBefore && ctx.Err() == nil {
			c.Log.Warn("cannot ping", "agent", w.Source.Name, "target", w.Target, "error", w.failure)
		}
		if _, down := w.detector.Outage(); !down {
			w.detector = lifeguard.Detector{} // Losses on both sides of a gap are not in a row.
		}
		return
	}
	w.detector.Observe(now, w.answered)
	_, down := w.detector.Outage()
	approved := w.outage != nil && w.outage.proposal != nil && approver(string(c.cfg.Dir), w.outage.proposal.Id) != ""
	switch {
	case c.active[w.prefix] != nil && (w.outage != nil || !down):
		// Paths under a poison are not those that will be there without it.
	case down && (approved || !now.Before(w.nextIsolation)):
		w.diagnosis = new(c.locator.Isolate(ctx, w.Pair))
	case w.answered && !now.Before(w.nextSurvey):
		forward, reverse, err := c.locator.Survey(ctx, w.Pair)
		if err != nil {
			c.Log.Warn("cannot measure the path", "agent", w.Source.Name, "target", w.Target, "error", err)
			w.nextSurvey = now.Add(min(c.cfg.Refresh, lifeguard.LostPairs*c.cfg.Interval))
			return
		}
		w.surveyed, w.nextSurvey = true, now.Add(c.cfg.Refresh)
		w.paths = fmt.Sprintf("the atlas has the forward path %v and the reverse path %s.", forward, cmp.Or(reverse.String(), "unknown"))
	}
}

// follow acts on what measure found.
func (c *Controller) follow(ctx context.Context, w *watch) {
	since, down := w.detector.Outage()
	now := time.Now()
	if !down && w.outage != nil {
		c.say("%v: outage %s ended after %s.", w, w.outage.row.Id, prose.Duration(now.Sub(time.UnixMicro(w.outage.row.Start))))
		c.withdrawProposal(w, "The outage ended.")
		w.outage.row.Open, w.outage.row.End = false, now.UnixMicro()
		c.publish(w.outage.row)
		w.outage, w.nextIsolation = nil, time.Time{}
	}
	if w.diagnosis == nil {
		return
	}
	if w.outage == nil {
		w.outage = &outage{row: &schemas.Outage{
			Id: newID(fmt.Sprint(w, since.UnixNano())), Agent: w.Source.Name, Target: w.Target.String(),
			Prefix: w.prefix.String(), Start: since.UnixMicro(), Open: true,
		}}
	}
	if w.nextIsolation = since.Add(c.cfg.Wait); !now.Before(w.nextIsolation) {
		w.nextIsolation = now.Add(c.cfg.Wait)
	}
	d, row := *w.diagnosis, w.outage.row
	plan := c.planner().Decide(d, now.Sub(since), w.outage.failed)
	// An isolation during which the fault ends finds nothing, and must not erase the blame.
	if d.AS != 0 || row.BlamedAs == 0 {
		row.Extent, row.Direction, row.BlamedAs, row.Link, row.TracerouteAs = string(d.Extent), string(d.Direction), d.AS, d.Link, d.TracerouteAS
		row.FailingPath, row.WorkingPath, row.Probes = d.Failing, d.Working, uint32(d.Probes)
		row.Evidence, row.Undetermined, row.Plan = d.Evidence, d.Undetermined, plan.Text
		c.publish(row)
	}
	c.tell(w, &w.outage.said, fmt.Sprintf("outage %s: %s", row.Id, describe(d, plan)))
	c.consider(ctx, w, plan)
}

func (c *Controller) publish(row *schemas.Outage) {
	row.Version++
	c.keep(rows.Outages.Log, proto.Clone(row))
}

func describe(d lifeguard.Diagnosis, plan lifeguard.Plan) string {
	lines := []string{fmt.Sprintf("extent %s, direction %s", d.Extent, d.Direction)}
	add := func(label string, known bool, text string) {
		if known {
			lines = append(lines, fmt.Sprintf("  %-17s %s", label+":", text))
		}
	}
	blamed := fmt.Sprint("AS", d.AS)
	if len(d.Link) == 2 {
		blamed += fmt.Sprintf(", or the link from AS%d to AS%d", d.Link[0], d.Link[1])
	}
	add("Blamed", d.AS != 0, blamed)
	add("Traceroute alone", d.TracerouteAS != 0, fmt.Sprint("AS", d.TracerouteAS))
	add("Failing path", d.Failing != nil, d.Failing.String())
	add("Working path", d.Working != nil, d.Working.String())
	for _, text := range d.Evidence {
		add("Evidence", true, text)
	}
	for _, text := range d.Undetermined {
		add("Not determined", true, text)
	}
	add("Plan", true, plan.Text)
	add("Warning", plan.Poison != 0, "Networks that check ASPA may reject the poisoned route, and use the sentinel.")
	return strings.Join(lines, "\n")
}
