package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/sim"
	"github.com/needle-bgp/needle/internal/sim/experiment"
)

// calmTargets is how many targets are followed with no attack.
const calmTargets = 10

// simulation holds the flags of one run of needle simulate.
type simulation struct {
	kinds                    []string
	trials, vantages, rounds int
	seed                     uint64
}

func simulateCommand() *cobra.Command {
	var s simulation
	cmd := &cobra.Command{
		Use:   "simulate --as-rel FILE",
		Short: "Measure how well simulated interceptions are caught",
		Long: `Propagate routes over a graph of AS relationships, attack them, and run the
updates and traceroutes through the processors. Nothing is sent to any network.`,
		Example: `  needle simulate --as-rel 20260401.as-rel2.txt.bz2
  needle simulate --as-rel 20260401.as-rel2.txt.bz2 --kinds moas,valley --vantages 30 --rounds 0`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := s.check(); err != nil {
				return usageError(err)
			}
			cfg, err := loadWithReference(cmd)
			if err != nil {
				return err
			}
			return s.run(cmd, cfg)
		},
	}
	for _, kind := range sim.Changes() {
		s.kinds = append(s.kinds, string(kind))
	}
	flags := cmd.Flags()
	flags.String("as-rel", "", "`file` of AS relationships from CAIDA")
	flags.StringSliceVar(&s.kinds, "kinds", s.kinds, "`kinds` of change to try")
	flags.IntVar(&s.trials, "trials", 100, "changes of each kind")
	flags.IntVar(&s.vantages, "vantages", 150, "ASes that run traceroutes")
	flags.IntVar(&s.rounds, "rounds", 144, "rounds with noise and no attack, or 0 for none")
	flags.Uint64Var(&s.seed, "seed", 1, "seed of every random choice")
	return cmd
}

func (s *simulation) check() error {
	for _, kind := range s.kinds {
		if !slices.Contains(sim.Changes(), sim.Change(kind)) {
			return fmt.Errorf("--kinds has %q; want some of %v", kind, sim.Changes())
		}
	}
	if s.trials < 1 || s.trials > 10_000 || s.vantages > 2000 || s.rounds < 0 || s.rounds == 1 {
		return errors.New("want --trials from 1 to 10000, --vantages up to 2000, and --rounds of 0 or at least 2")
	}
	return nil
}

func (s *simulation) run(cmd *cobra.Command, cfg config.Config) error {
	if cfg.Reference.Relations == nil {
		return usageError(errors.New("name a file of AS relationships with --as-rel"))
	}
	internet, err := sim.NewInternet(cfg.Reference.Relations, s.vantages, s.seed)
	if err != nil {
		return usageError(err)
	}
	w := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	row := func(cells []string) { fmt.Fprintln(w, strings.Join(cells, "\t")) }
	fmt.Fprintf(w, "Simulated: %d ASes and %d vantage points. Attacks are split by the share of ASes polluted.\n\n", len(cfg.Reference.Relations.ASes()), s.vantages)
	row(experiment.ScoreHeadings())
	for _, kind := range s.kinds {
		score, err := experiment.Attacks(cmd.Context(), cfg, internet, sim.Change(kind), s.trials)
		if err != nil {
			return err
		}
		row(score.Cells(sim.Change(kind)))
	}
	if s.rounds == 0 {
		return w.Flush()
	}
	fmt.Fprintf(w, "\nWith no attack: %v.\n\n", sim.DefaultWeather())
	row(experiment.AlarmHeadings())
	for _, suppress := range []bool{true, false} {
		cfg.Interception.Suppress = suppress
		alarms, err := experiment.Calm(cmd.Context(), cfg, internet, sim.DefaultWeather(), calmTargets, s.rounds)
		if err != nil {
			return err
		}
		row(alarms.Cells(suppress))
	}
	return w.Flush()
}
