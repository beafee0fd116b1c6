// Package repair watches targets from the operator's agents, and routes around
// silent failures by poisoning the AS at fault. It is the only part of needle
// that announces routes.
//
// Nothing here has to run for a poison to end: the routes live only as long as
// their BGP sessions, and the routers keep a baseline of their own.
package repair

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/needle-bgp/needle/internal/output/rows"
	"github.com/needle-bgp/needle/internal/output/store"
	"github.com/needle-bgp/needle/internal/probe/lifeguard"
	"github.com/needle-bgp/needle/internal/protocol/traceroute"
	"github.com/needle-bgp/needle/internal/refdata/asrel"
	"github.com/needle-bgp/needle/internal/refdata/datafile"
	"github.com/needle-bgp/needle/internal/refdata/pfx2as"
)

const (
	// parallel is how many pairs are measured at once.
	parallel = 16
	// maxImport bounds a file of traceroutes.
	maxImport = 1 << 30
)

// Parts are what a Controller works with.
type Parts struct {
	Probes    lifeguard.Probes
	Addresses *pfx2as.Table
	// Relations and Store may be nil.
	Relations *asrel.Graph
	Store     *store.Store
	Dataset   string
	// Out gets diagnoses, plans and actions, for people to read.
	Out io.Writer
	Log *slog.Logger
}

// Controller is for one call of Run or Once.
type Controller struct {
	cfg Config
	Parts
	locator   *lifeguard.Locator
	watches   []*watch
	audit     *audit
	announcer *announcer
	active    map[netip.Prefix]*poison
	// unstored has the rows that the store has yet to take.
	unstored []unstoredRow
}

// New checks that there is something to watch, and loads the atlas from cfg.Dir.
func New(cfg Config, parts Parts) (*Controller, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	c := &Controller{cfg: cfg, Parts: parts, announcer: newAnnouncer(cfg, parts.Log), active: map[netip.Prefix]*poison{}}
	c.locator = &lifeguard.Locator{Probes: parts.Probes, Addresses: parts.Addresses, Now: time.Now}
	for _, e := range cfg.Agents {
		agent := lifeguard.Agent{Name: e.Name, Address: e.Address}
		c.locator.Agents = append(c.locator.Agents, agent)
		for _, p := range cfg.Prefixes {
			for _, target := range cfg.Targets {
				if p.Prefix.Contains(agent.Address) && target.Is4() == agent.Address.Is4() {
					c.watches = append(c.watches, &watch{Pair: lifeguard.Pair{Source: agent, Target: target}, prefix: p.Prefix})
				}
			}
		}
	}
	if len(c.watches) == 0 || cfg.ASN == 0 {
		return nil, errors.New("there is nothing to watch; set repair.asn and repair.targets, and list in repair.agents one whose address is in repair.prefixes")
	}
	for _, w := range c.watches {
		if as := c.locator.AS(w.Source.Address); as != cfg.ASN {
			return nil, fmt.Errorf("pfx2as does not put the agent %s (%s) in AS%d, which is repair.asn", w.Source.Name, w.Source.Address, cfg.ASN)
		} else if c.locator.AS(w.Target) == 0 {
			return nil, fmt.Errorf("pfx2as has no AS for the target %s", w.Target)
		}
	}
	if err := os.MkdirAll(string(cfg.Dir), 0o750); err != nil {
		return nil, err
	}
	return c, c.loadAtlas()
}

func (c *Controller) atlasFile() string { return filepath.Join(string(c.cfg.Dir), "atlas.json") }

func (c *Controller) loadAtlas() (err error) {
	if c.locator.Atlas, err = lifeguard.LoadAtlas(c.atlasFile()); err != nil {
		return err
	}
	for _, name := range c.cfg.Traceroutes {
		file, err := datafile.Read(string(name), maxImport, func(r io.Reader) (*traceroute.File, error) { return traceroute.Read(r, "import") })
		if err != nil {
			return err
		}
		taken := 0
		for _, t := range file.Traceroutes {
			if c.locator.Atlas.Import(t) {
				taken++
			}
		}
		c.Log.Info("imported traceroutes", "file", name, "taken", taken, "did_not_arrive", len(file.Traceroutes)-taken, "damaged", len(file.Damage), "skipped", file.Skipped)
	}
	return nil
}

// Run watches and repairs until ctx ends, and then lifts every poison.
func (c *Controller) Run(ctx context.Context) (err error) {
	if c.audit, err = openAudit(string(c.cfg.Dir)); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.audit.close()) }()
	for _, step := range c.audit.steps {
		c.keep(rows.Repairs.Log, step) // In case the store missed it.
	}
	for _, step := range c.audit.unfinished() {
		if step.Action == poisoned {
			c.note(step, lifted, "needle stopped without notice, and the poison ended with its BGP sessions.")
		} else {
			c.drop(step, "needle was restarted.")
		}
	}
	var sessions sync.WaitGroup
	if c.cfg.Mode != PlanOnly {
		sessions.Go(func() { c.announcer.run(ctx) })
	}
	for tick := time.Tick(c.cfg.Interval); ctx.Err() == nil; {
		c.round(ctx)
		select {
		case <-ctx.Done():
		case <-tick:
		}
	}
	sessions.Wait()
	ctx = context.WithoutCancel(ctx)
	for _, p := range c.active {
		c.lift(ctx, p, "needle is stopping.")
	}
	for _, w := range c.watches {
		c.withdrawProposal(w, "needle is stopping.")
	}
	c.flush(ctx)
	return nil
}

func (c *Controller) round(ctx context.Context) {
	c.measureAll(ctx, c.watches)
	for _, w := range c.watches {
		if ctx.Err() == nil {
			c.follow(ctx, w)
		}
	}
	for _, p := range c.active {
		c.tend(ctx, p)
	}
	c.flush(ctx)
}

func (c *Controller) measureAll(ctx context.Context, watches []*watch) {
	var group errgroup.Group
	group.SetLimit(parallel)
	for _, w := range watches {
		group.Go(func() error { c.measure(ctx, w); return nil })
	}
	_ = group.Wait() // No measurement returns an error.
	surveyed := false
	for _, w := range watches {
		surveyed = surveyed || w.surveyed
		c.tell(w, &w.saidPaths, w.paths)
	}
	if surveyed {
		if err := c.locator.Atlas.Save(c.atlasFile()); err != nil {
			c.Log.Warn("cannot save the atlas", "error", err)
		}
	}
}

// Once prints a plan for each target that is down, as if the wait were over, and
// adds the others to the atlas. It opens no session and writes no audit.
func (c *Controller) Once(ctx context.Context) (err error) {
	if c.audit, err = readAudit(string(c.cfg.Dir)); err != nil {
		return err
	}
	var failures []error
	for pending := c.watches; ; {
		c.measureAll(ctx, pending)
		var undecided []*watch
		for _, w := range pending {
			switch {
			case ctx.Err() != nil:
				return ctx.Err()
			case w.failure != nil:
				failures = append(failures, fmt.Errorf("%v: %w", w, w.failure))
			case w.answered:
				c.say("%v: no outage.", w)
			case w.diagnosis == nil:
				undecided = append(undecided, w)
			default:
				plan := c.planner().Decide(*w.diagnosis, c.cfg.Wait, nil)
				c.say("%v: %s", w, describe(*w.diagnosis, plan))
				if err := c.forbid(w.prefix, plan); plan.Poison != 0 && err != nil {
					c.say("That would be refused: %v.", err)
				}
			}
		}
		if pending = undecided; pending == nil {
			return errors.Join(failures...)
		}
		select {
		case <-ctx.Done():
		case <-time.After(c.cfg.Interval):
		}
	}
}

func (c *Controller) planner() lifeguard.Planner {
	policy := lifeguard.NewPolicy(c.Relations, c.locator.Observed())
	return lifeguard.Planner{Origin: c.cfg.ASN, Exits: c.cfg.exits(), Wait: c.cfg.Wait, Policy: policy}
}

func (c *Controller) say(format string, args ...any) {
	fmt.Fprintf(c.Out, "%s %s\n", time.Now().UTC().Format(time.RFC3339), fmt.Sprintf(format, args...))
}

// tell says something of a watch, unless it is what was said last.
func (c *Controller) tell(w *watch, said *string, text string) {
	if text != *said {
		*said = text
		c.say("%v: %s", w, text)
	}
}
