package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/needle-bgp/needle/internal/app/batch"
	"github.com/needle-bgp/needle/internal/output/store"
	"github.com/needle-bgp/needle/stream"
)

func replayCommand() *cobra.Command {
	var (
		a    = analysis{store: true}
		r    batch.Replay
		span timeRange
	)
	cmd := &cobra.Command{
		Use:   "replay --from TIME --to TIME --dataset NAME",
		Short: "Process a time range of Kafka's updates again, into another dataset",
		Long: `Process a time range of the updates on Kafka again, with this process's settings,
and store the results as another dataset. Live processing is not disturbed.`,
		Example: `  needle replay --brokers kafka:9092 --config strict.yml --from 2024-01-31 --to 2024-02-01 --dataset strict`,
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := loadWithReference(cmd)
			if err != nil {
				return err
			}
			if cfg.Dataset == r.Dataset {
				return usageError(fmt.Errorf("name a --dataset for the results other than %q, which is being replayed", r.Dataset))
			}
			from, to, err := span.parse()
			if err != nil {
				return err
			}
			r.From, r.To = 0, stream.Never-1
			if !from.IsZero() {
				r.From = stream.TimeOf(from)
			}
			if !to.IsZero() {
				r.To = stream.TimeOf(to)
			}
			if r.Weights, err = readWeights(cfg); err != nil {
				return err
			}
			if r.Cluster, err = connect(cmd, cfg); err != nil {
				return err
			}
			defer r.Cluster.Close()
			switch known, err := r.Cluster.Datasets(cmd.Context()); {
			case err != nil:
				return err
			case known[r.Dataset] == nil:
				return usageError(fmt.Errorf("nothing has been published to dataset %q; see --of and needle datasets", r.Dataset))
			case known[cfg.Dataset] != nil:
				return usageError(fmt.Errorf("dataset %q has input of its own; name another --dataset for the results", cfg.Dataset))
			}
			if err = a.run(cmd, cfg, r); errors.Is(err, errNoInput) {
				return fmt.Errorf("dataset %q has no updates on Kafka in that range", r.Dataset)
			}
			return err
		},
	}
	a.addOutputFlags(cmd)
	addKafkaFlags(cmd)
	addWatchFlags(cmd)
	span.addFlags(cmd)
	flags := cmd.Flags()
	flags.StringVar(&r.Dataset, "of", store.DefaultDataset, "`dataset` whose input is replayed")
	flags.String("weights", "", "`file` of prefixes and bytes, in place of the weights that were published")
	flags.BoolVar(&a.replace, "replace", false, "once the replay has succeeded, delete the rows that --dataset had before")
	return cmd
}
