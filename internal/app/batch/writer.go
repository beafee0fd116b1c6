package batch

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/app/pipeline"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// Writer is given the records of every topic, each with its event time in
// microseconds, and keeps those of the topics that it has a use for.
type Writer interface {
	Write(topic *stream.Log, time int64, record proto.Message) error
}

// Collector gathers records for a report, and tells them apart by their types.
// [Collect] makes a Writer of it.
type Collector interface {
	Write(time int64, record proto.Message) error
}

// Collect returns a Writer that gives c only the topics that reports are made
// from. Other topics carry the same types of record with another meaning: a
// draft of an alert is a schemas.Alert too.
func Collect(c Collector) Writer { return collecting{c} }

type collecting struct{ collector Collector }

var collected = []*stream.Log{
	topics.Updates.Log, topics.Events.Log, topics.Census.Log, topics.Weights.Log, topics.Normals.Log, topics.Bins.Log,
	topics.Clusters.Log, topics.Incidents.Log, topics.Flaps.Log, topics.Sessions.Log, topics.Inconsistencies.Log, topics.PeerSummaries.Log,
	topics.Alerts.Log, topics.Anomalies.Log, topics.BuddyVerdicts.Log, topics.Impact.Log, topics.Quakes.Log, topics.Detours.Log,
}

func (c collecting) Write(topic *stream.Log, time int64, record proto.Message) error {
	if !slices.Contains(collected, topic) {
		return nil
	}
	return c.collector.Write(time, record)
}

func output(writers []Writer) pipeline.Publish {
	return func(topic *stream.Log, at stream.Time, record proto.Message) error {
		for _, w := range writers {
			if err := w.Write(topic, int64(at), record); err != nil {
				return err
			}
		}
		return nil
	}
}
