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

// span is a partition's first offset and its high watermark. The last stable
// offset would stop short of what commits behind an open transaction.
type span struct{ start, end int64 }

// spans looks up every partition of some topics.
func (c *Cluster) spans(ctx context.Context, topics ...string) (map[partitionID]span, error) {
	starts, startErr := c.admin.ListStartOffsets(ctx, topics...)
	ends, endErr := c.admin.ListEndOffsets(ctx, topics...)
	err := cmp.Or(startErr, endErr, starts.Error(), ends.Error())
	if err == nil && slices.ContainsFunc(topics, func(topic string) bool { return len(ends[topic]) == 0 }) {
		err = kerr.UnknownTopicOrPartition
	}
	if err != nil {
		return nil, fmt.Errorf("listing offsets: %w", err)
	}
	spans := map[partitionID]span{}
	ends.Each(func(end kadm.ListedOffset) {
		spans[partitionID{end.Topic, end.Partition}] = span{starts[end.Topic][end.Partition].Offset, end.Offset}
	})
	return spans, nil
}

// readTo gives each committed record from one offset up to another, on a client
// that consumes only that partition. It returns the offset that comes next.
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
