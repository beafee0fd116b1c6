package kafka

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/stream"
)

// Replayer takes a dataset's input again, as the first stage's tasks took it.
type Replayer interface {
	// Record takes the records in time order.
	Record(Record) error
	// End says that an input ended at some time. Another may follow, of any age.
	End(stream.Time) error
}

// afterLastEpoch is entered by a partition that has been read to its end, so that
// the others do not wait for it.
const afterLastEpoch = math.MaxUint64

// Replay reads all that Kafka still holds of a dataset's input since it was last
// forgotten, up to now. It joins no group and writes nothing. It returns how many
// records could not be decoded.
func (c *Cluster) Replay(ctx context.Context, dataset string, to Replayer) (undecodable int, err error) {
	var firstEpoch uint64
	if err := c.withRegistry(ctx, func(r *registry) error {
		firstEpoch = r.entries[dataset].GetFirstEpoch()
		return nil
	}); err != nil {
		return 0, err
	}
	readers := make([]int, c.cfg.Partitions)
	for i := range readers {
		readers[i] = i
	}
	client, err := c.client()
	if err != nil {
		return 0, err
	}
	defer client.Close()

	intake := c.newIntake(c.inputs(), readers...)
	r := &replay{dataset: dataset, to: to, inbox: newInbox(intake.specs, firstEpoch)}
	spans, err := c.spans(ctx, c.topics(c.inputs())...)
	if err != nil {
		return 0, err
	}
	for _, f := range r.inbox.feeds {
		if span := spans[f.partitionID]; span.start < span.end {
			consumeFrom(client, position{f.partitionID, span.start})
		} else {
			f.enter(afterLastEpoch)
		}
	}
	for r.run(); r.inbox.epoch != afterLastEpoch && r.err == nil; r.run() {
		intake.throttle(client, []*inbox{r.inbox})
		records, err := poll(ctx, client, time.Second)
		if err != nil || ctx.Err() != nil {
			return r.undecodable, cmp.Or(ctx.Err(), err)
		}
		for _, record := range records {
			i := intake.index[partitionID{record.Topic, record.Partition}]
			f := r.inbox.feeds[i]
			if f.epoch == afterLastEpoch {
				continue
			}
			if !record.Attrs.IsControl() {
				r.accept(i, record.Offset, record.Value)
			}
			if record.Offset+1 >= spans[f.partitionID].end {
				f.enter(afterLastEpoch)
				client.RemoveConsumePartitions(f.asSet())
			}
		}
	}
	if r.err != nil {
		return r.undecodable, fmt.Errorf("replaying: %w", r.err)
	}
	return r.undecodable, nil
}

type replay struct {
	dataset     string
	to          Replayer
	inbox       *inbox
	reached     stream.Time
	undecodable int
	err         error
}

func (r *replay) accept(feed int, offset int64, data []byte) {
	if f, err := parseFrame(data); err != nil {
		r.undecodable++
	} else if f.header.Dataset == r.dataset {
		r.inbox.accept(feed, offset, data, f)
	}
}

// run yields all that the inbox allows.
func (r *replay) run() {
	for {
		mark := r.inbox.pull(r)
		if mark != stream.Never {
			r.reached = max(r.reached, mark)
			return
		}
		if end := r.inbox.end(); end != stream.Never {
			r.reached = end
		}
		if r.err == nil {
			r.err = r.to.End(r.reached)
		}
		r.reached = 0
		r.inbox.next()
	}
}

func (r *replay) apply(from *feedSpec, at stream.Time, record proto.Message) {
	if r.reached = max(r.reached, at); r.err == nil {
		r.err = r.to.Record(Record{Dataset: r.dataset, Topic: from.log, Partition: int(from.partition), Time: at, Value: record})
	}
}

func (r *replay) reject(position, []byte, error) { r.undecodable++ }

func (*replay) release(*feedSpec, *heldFrame) {}
