// Package experiment runs a simulated Internet through needle's processors, and
// scores what they find against the truth.
package experiment

import (
	"cmp"
	"context"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/app/pipeline"
	"github.com/needle-bgp/needle/internal/sim"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/local"
)

const (
	// Widespread is the pollution above which Li et al. call an attack large.
	Widespread = 0.05
	// batch is how many trials share one run of the processors.
	batch = 100
)

// Count is some trials, and those of them that made an Upstart-AS.
type Count struct{ Trials, Detected int }

// Missed is the share that made none.
func (c Count) Missed() float64 { return float64(c.Trials-c.Detected) / float64(max(c.Trials, 1)) }

// Plus adds two counts.
func (c Count) Plus(o Count) Count { return Count{c.Trials + o.Trials, c.Detected + o.Detected} }

// Score is how the processors did on changes of one kind.
type Score struct {
	Trials int
	// Small and Large are the successful interceptions, by their pollution. All
	// lawful changes are in Small.
	Small, Large Count
	// Alerted is those of them that were called interceptions, and Named those
	// with the attacker as the first suspect.
	Alerted, Named int
	// Dropping is the attacks that drew traffic off and could not pass it on.
	// Some were called black holes, and some were mistaken for interceptions.
	Dropping, Blackholes, Mistaken int
}

// Attacks runs trials of one kind.
func Attacks(ctx context.Context, cfg config.Config, n *sim.Internet, kind sim.Change, count int) (Score, error) {
	trials, err := n.Trials(kind, count)
	if err != nil {
		return Score{}, err
	}
	score := Score{Trials: len(trials)}
	for some := range slices.Chunk(trials, batch) {
		some = slices.DeleteFunc(some, func(t *sim.Trial) bool { return t.Attacker != 0 && t.Polluted == 0 })
		detours, err := run(ctx, cfg, n, func(publish sim.Publish) error { return n.Play(some, publish) })
		if err != nil {
			return Score{}, err
		}
		byTarget := map[string]*schemas.Detour{}
		for _, d := range detours {
			byTarget[d.Target] = d
		}
		for _, t := range some {
			score.add(t, byTarget[t.Target])
		}
	}
	return score, nil
}

func (s *Score) add(t *sim.Trial, d *schemas.Detour) {
	intercepted := d.GetVerdict() == schemas.DetourVerdict_DETOUR_VERDICT_INTERCEPTION
	if t.Attacker != 0 && !t.Forwarded {
		s.Dropping++
		s.Blackholes += one(d.GetVerdict() == schemas.DetourVerdict_DETOUR_VERDICT_BLACKHOLE)
		s.Mistaken += one(intercepted)
		return
	}
	c := &s.Small
	if t.Polluted > Widespread {
		c = &s.Large
	}
	*c = c.Plus(Count{1, one(len(d.GetUpstarts()) > 0)})
	s.Alerted += one(intercepted)
	s.Named += one(intercepted && d.Suspects[0] == t.Attacker)
}

func one(yes bool) int {
	if yes {
		return 1
	}
	return 0
}

// Alarms is what was raised where nobody attacked.
type Alarms struct {
	// Detections is how often one round was compared with the one before.
	Detections, LawfulChanges int
	Undetermined, Alerts      int
}

// Calm follows some targets through rounds with no attack.
func Calm(ctx context.Context, cfg config.Config, n *sim.Internet, w sim.Weather, targets, rounds int) (Alarms, error) {
	a := Alarms{Detections: targets * (rounds - 1)}
	detours, err := run(ctx, cfg, n, func(publish sim.Publish) (err error) {
		a.LawfulChanges, err = n.Endure(w, targets, rounds, publish)
		return err
	})
	for _, d := range detours {
		a.Undetermined += one(d.Verdict == schemas.DetourVerdict_DETOUR_VERDICT_UNDETERMINED)
	}
	a.Alerts = len(detours) - a.Undetermined
	return a, err
}

// run returns the last version of each detour, by id. There is no watch list, and
// the targets are known only from the live table.
func run(ctx context.Context, cfg config.Config, n *sim.Internet, play func(sim.Publish) error) (map[string]*schemas.Detour, error) {
	cfg.Anomalies.All, cfg.Interception.LiveTable, cfg.Interception.Addresses = true, true, n.Addresses
	detours := map[string]*schemas.Detour{}
	runtime := local.New(pipeline.Graph(cfg), local.Options{Output: func(_ *stream.Log, _ stream.Time, record proto.Message) error {
		if d, ok := record.(*schemas.Detour); ok {
			detours[d.Id] = d
			return ctx.Err()
		}
		return nil
	}})
	err := play(runtime.Push)
	return detours, cmp.Or(runtime.Drain(), err, ctx.Err())
}
