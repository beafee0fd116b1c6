package kafka

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
)

// partitionID names a Kafka partition.
type partitionID struct {
	topic     string
	partition int32
}

func (p partitionID) asSet() map[string][]int32 { return map[string][]int32{p.topic: {p.partition}} }

// position names a Kafka record.
type position struct {
	partitionID
	offset int64
}

func positionOf(r *kgo.Record) position { return position{partitionID{r.Topic, r.Partition}, r.Offset} }

func consumeFrom(client *kgo.Client, p position) {
	client.AddConsumePartitions(map[string]map[int32]kgo.Offset{p.topic: {p.partition: kgo.NewOffset().At(p.offset)}})
}

// poll waits a while for records. Running out of time is no error.
func poll(ctx context.Context, client *kgo.Client, wait time.Duration) ([]*kgo.Record, error) {
	limited, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	fetches := client.PollFetches(limited)
	for _, e := range fetches.Errors() {
		_, session := errors.AsType[*kgo.ErrGroupSession](e.Err) // the client rejoins by itself
		if limited.Err() != nil && errors.Is(e.Err, limited.Err()) || session && !isPermanent(e.Err) {
			continue
		}
		if session {
			return nil, e.Err
		}
		return nil, fmt.Errorf("reading %s partition %d: %w", e.Topic, e.Partition, e.Err)
	}
	return fetches.Records(), nil
}

// offsetRange is a partition's first offset and its end, which Kafka calls the
// high watermark. The last stable offset would not do as the end: it stops short
// of records that were committed after the start of a transaction that is still
// open.
type offsetRange struct{ start, end int64 }

// offsetRanges returns the offsets of every partition of some topics.
func (c *Cluster) offsetRanges(ctx context.Context, topics ...string) (map[partitionID]offsetRange, error) {
	starts, startErr := c.admin.ListStartOffsets(ctx, topics...)
	ends, endErr := c.admin.ListEndOffsets(ctx, topics...)
	err := cmp.Or(startErr, endErr, starts.Error(), ends.Error())
	if err == nil && slices.ContainsFunc(topics, func(topic string) bool { return len(ends[topic]) == 0 }) {
		err = kerr.UnknownTopicOrPartition
	}
	if err != nil {
		return nil, fmt.Errorf("listing offsets: %w", err)
	}
	ranges := map[partitionID]offsetRange{}
	ends.Each(func(end kadm.ListedOffset) {
		ranges[partitionID{end.Topic, end.Partition}] = offsetRange{starts[end.Topic][end.Partition].Offset, end.Offset}
	})
	return ranges, nil
}

// readTo calls each with every committed record from offset next up to end, and
// returns the offset that follows. The client must consume only that partition.
func readTo(ctx context.Context, client *kgo.Client, next, end int64, each func(*kgo.Record)) (int64, error) {
	for next < end {
		records, err := poll(ctx, client, time.Minute)
		if err != nil || ctx.Err() != nil {
			return next, errors.Join(err, ctx.Err())
		}
		for _, r := range records {
			if next = r.Offset + 1; !r.Attrs.IsControl() {
				each(r)
			}
		}
	}
	return next, nil
}
