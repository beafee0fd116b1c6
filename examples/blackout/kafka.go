package main

import (
	"context"
	"fmt"
	"io"
	"iter"

	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/sync/errgroup"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/kafka"
)

// runOnKafka runs the graph on the events that needle publishes, until ctx ends.
func runOnKafka(ctx context.Context, graph *stream.Graph, brokers []string, out io.Writer) error {
	cluster, err := kafka.Join(ctx, "blackout", graph, kafka.Config{Client: []kgo.Opt{kgo.SeedBrokers(brokers...)}})
	if err != nil {
		return err
	}
	defer cluster.Close()

	show := func(_ context.Context, batch iter.Seq[kafka.Record]) error {
		for r := range batch {
			if _, err := fmt.Fprintf(out, "%s: %s\n", r.Dataset, describe(r.Value.(*schemas.Alert))); err != nil {
				return err
			}
		}
		return nil
	}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return cluster.Process(ctx) })
	group.Go(func() error { return cluster.Consume(ctx, "printer", []*stream.Log{blackouts.Log}, show) })
	return group.Wait()
}
