package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/needle-bgp/needle/internal/config"
	"github.com/needle-bgp/needle/internal/sim"
)

const demoDataset = "demo"

func demoCommand() *cobra.Command {
	var (
		a       analysis
		seed    uint64
		keep    string
		noStore bool
	)
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Analyse a simulated network with known incidents",
		Long: `Simulate a small ISP, write its feeds as MRT files, and run them through the
same decoder, processors and store as real data. The rows replace the dataset
"demo".`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := loadConfig(cmd)
			if err != nil {
				return err
			}
			dir := keep
			if dir == "" {
				if dir, err = os.MkdirTemp("", "needle-demo-"); err != nil {
					return err
				}
				defer os.RemoveAll(dir)
			}
			scenario := sim.Run(sim.Config{Seed: seed})
			files, err := scenario.Save(dir)
			if err != nil {
				return err
			}
			cfg.Weights, cfg.Network = config.Path(files.Weights), scenario.Network()
			in, err := findInput(cmd, cfg, files.MRT)
			if err != nil {
				return err
			}
			in.Options.Source = "simulated"
			a.title = fmt.Sprintf("SIMULATED DATA: AS%d, an imaginary ISP with %d border routers (seed %d).", scenario.ASN, len(scenario.Routers), seed)
			if a.store = !noStore; a.store && !cmd.Flags().Changed("dataset") {
				cfg.Dataset = demoDataset
				if err := dropDataset(cmd.Context(), cfg); err != nil {
					return err
				}
			}
			if err := a.run(cmd, cfg, in); err != nil || noStore {
				return err
			}
			cmd.PrintErrf("\nThe rows are stored as dataset %[1]q. Try:\n  %[2]s sql \"SELECT start, kind, prefixes, weight FROM incidents WHERE dataset = '%[1]s' AND significant ORDER BY start\"\n", cfg.Dataset, os.Args[0])
			return nil
		},
	}
	a.addOutputFlags(cmd)
	flags := cmd.Flags()
	flags.Uint64Var(&seed, "seed", 1, "`number` that selects the simulated network")
	flags.StringVar(&keep, "keep", "", "keep the simulated files in this `folder`")
	flags.BoolVar(&a.updates, "updates", false, "write the updates table too")
	flags.BoolVar(&noStore, "no-store", false, "print the report without writing to ClickHouse")
	return cmd
}
