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

// Replayer receives a dataset's input from [Cluster.Replay], in the order in which
// the stages received it.
type Replayer interface {
	// Record is called with each record, in time order.
	Record(Record) error
	// End is called with the time at which an input ended. Another input may follow,
	// even an older one.
	End(stream.Time) error
}

// A partition that has been read to its end enters afterLastEpoch, so that the
// others do not wait for it.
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

	inputs := c.newInputSet(c.inputs(), readers...)
	r := &replay{dataset: dataset, partitions: c.cfg.Partitions, to: to, inbox: newInbox(inputs.specs, firstEpoch)}
	ranges, err := c.offsetRanges(ctx, c.topics(c.inputs())...)
	if err != nil {
		return 0, err
	}
	for _, f := range r.inbox.partitions {
		if held := ranges[f.partitionID]; held.start < held.end {
			consumeFrom(client, position{f.partitionID, held.start})
		} else {
			f.enterEpoch(afterLastEpoch)
		}
	}
	for r.run(); r.inbox.epoch != afterLastEpoch && r.err == nil; r.run() {
		inputs.throttle(client, []*inbox{r.inbox})
		records, err := poll(ctx, client, time.Second)
		if err != nil || ctx.Err() != nil {
			return r.undecodable, cmp.Or(ctx.Err(), err)
		}
		for _, record := range records {
			i := inputs.index[partitionID{record.Topic, record.Partition}]
			f := r.inbox.partitions[i]
			if f.epoch == afterLastEpoch {
				continue
			}
			if !record.Attrs.IsControl() {
				r.accept(i, record.Offset, record.Value)
			}
			if record.Offset+1 >= ranges[f.partitionID].end {
				f.enterEpoch(afterLastEpoch)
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
	partitions  int
	to          Replayer
	inbox       *inbox
	reached     stream.Time
	undecodable int
	err         error
}

func (r *replay) accept(index int, offset int64, data []byte) {
	if f, err := parseFrame(data); err != nil {
		r.undecodable++
	} else if f.header.Dataset == r.dataset {
		r.inbox.accept(index, offset, data, f)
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

func (r *replay) apply(from *inputPartition, at stream.Time, record proto.Message) {
	if r.reached = max(r.reached, at); r.err == nil {
		r.err = r.to.Record(Record{Dataset: r.dataset, Topic: from.log, Partition: int(from.partition) % from.log.Partitions(r.partitions), Time: at, Value: record})
	}
}

func (r *replay) reject(position, []byte, error) { r.undecodable++ }

func (*replay) release(*inputPartition, *bufferedFrame) {}
