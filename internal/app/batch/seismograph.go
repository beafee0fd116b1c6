package batch

import (
	"context"
	"time"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/input/binsfile"
	"github.com/needle-bgp/needle/processors/seismograph"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/local"
	"github.com/needle-bgp/needle/topics"
)

// Score runs the seismograph alone over a file of minute counters, and gives the
// writers its results.
func Score(ctx context.Context, cfg config.Config, file *binsfile.File, writers ...Writer) error {
	cfg.Seismograph.Counters = file.Counters
	graph, err := stream.NewGraph(stream.NewStage("seismograph", seismograph.New(cfg.Seismograph, cfg.Bins)))
	if err != nil {
		return err
	}
	runtime := local.New(graph, local.Options{Output: output(writers)})
	for _, bin := range file.Bins {
		if err = ctx.Err(); err == nil && !file.Silent(bin) {
			err = runtime.Push(topics.Bins.Log, stream.Time(bin.Minute).Add(time.Minute), bin)
		}
		if err != nil {
			return settle(runtime, err)
		}
	}
	return settle(runtime, runtime.Drain())
}
