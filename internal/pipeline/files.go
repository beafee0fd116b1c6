package pipeline

import (
	"context"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/archive"
	"github.com/needle-bgp/needle/internal/config"
	"github.com/needle-bgp/needle/internal/ingest"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/local"
	"github.com/needle-bgp/needle/topics"
)

// Input is what a finite run reads.
type Input struct {
	Files   []archive.File
	Options ingest.Options
	// Weights are published at the time of the first update.
	Weights []*schemas.Traffic
}

// Publish takes a record for one of the graph's input topics.
type Publish func(topic *stream.Log, at stream.Time, record proto.Message) error

// Read publishes the input in time order.
func (in Input) Read(ctx context.Context, publish Publish) (*ingest.Summary, error) {
	weights := in.Weights
	return ingest.Files(ctx, in.Files, in.Options, func(at int64, u *schemas.Update) error {
		for ; len(weights) > 0; weights = weights[1:] {
			if err := publish(topics.Traffic.Log, stream.Time(at), weights[0]); err != nil {
				return err
			}
		}
		return publish(topics.Updates.Log, stream.Time(at), u)
	})
}

// Writer takes records and keeps those that it has a use for.
type Writer interface {
	Write(time int64, record proto.Message) error
}

// Analyze runs every processor over the input in this process, closes every
// window, and gives the writers the updates and the results.
func Analyze(ctx context.Context, cfg config.Config, in Input, writers ...Writer) (*ingest.Summary, error) {
	graph, err := stream.NewGraph(Stages(cfg)...)
	if err != nil {
		return nil, err
	}
	runtime := local.New(graph, local.Options{Output: output(writers)})
	summary, err := in.Read(ctx, runtime.Push)
	if err != nil {
		_ = runtime.Advance(0) // only to leave the writers alone; it can add nothing to err
		return summary, err
	}
	return summary, runtime.Drain()
}

func output(writers []Writer) Publish {
	return func(topic *stream.Log, at stream.Time, record proto.Message) error {
		if topic == topics.PartialBins.Log {
			return nil // writers go by a record's type, and would take these for bins
		}
		for _, w := range writers {
			if err := w.Write(int64(at), record); err != nil {
				return err
			}
		}
		return nil
	}
}
