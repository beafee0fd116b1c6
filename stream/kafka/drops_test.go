package kafka_test

import (
	"context"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/needle-bgp/needle/internal/base/wait"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/kafka"
)

func TestDropsOfAllPartitionsReachOneMetric(t *testing.T) {
	t.Parallel()
	cfg, _ := fakeBrokers(t)
	registry := prometheus.NewRegistry()
	cfg.Metrics, cfg.Partitions = registry, 3
	graph, err := stream.NewGraph(stream.NewStage("cut", func(task *stream.Task) {
		drops := task.Drops("size")
		stream.On(task, updates, func(n number) { drops.Add(int(n.Value)) })
	}))
	must(t, err)
	ctx, stop := context.WithTimeout(t.Context(), 3*time.Minute)
	defer stop()
	cluster, err := kafka.Connect(ctx, graph, cfg)
	must(t, err)
	defer cluster.Close()
	var running errgroup.Group
	running.Go(func() error { return cluster.Process(ctx) })

	source, err := cluster.OpenSource(ctx, kafka.SourceConfig{Dataset: "d", Name: "s"})
	must(t, err)
	for i, n := range []int64{3, 10, 200} {
		must(t, source.Push(updates.Log, stream.Time(i+1), wrapperspb.Int64(n)))
	}
	must(t, source.Close(true))

	dropped := func() float64 {
		families, err := registry.Gather()
		must(t, err)
		for _, f := range families {
			if m := f.Metric[0]; f.GetName() == "needle_dropped_total" && m.Label[0].GetValue() == "size" && m.Label[1].GetValue() == "cut" {
				return m.Counter.GetValue()
			}
		}
		return 0
	}
	const want = 213
	for dropped() < want && ctx.Err() == nil {
		_ = wait.For(ctx, 20*time.Millisecond) // the loop sees its error
	}
	stop()
	must(t, running.Wait())
	if got := dropped(); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}
