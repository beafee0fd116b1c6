package kafka

import (
	"cmp"
	"context"
	"fmt"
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
	ends := map[int]int64{} // of the feeds that have more
	for i, spec := range intake.specs {
		start, end, err := c.bounds(ctx, spec.partitionID)
		if err != nil {
			return 0, err
		}
		if start < end {
			ends[i] = end
			consumeFrom(client, position{spec.partitionID, start})
		}
	}
	for len(ends) > 0 && r.err == nil {
		records, err := poll(ctx, client, time.Second)
		if err != nil || ctx.Err() != nil {
			return r.undecodable, cmp.Or(ctx.Err(), err)
		}
		for _, record := range records {
			i := intake.index[partitionID{record.Topic, record.Partition}]
			if _, more := ends[i]; !more {
				continue
			}
			if !record.Attrs.IsControl() {
				r.accept(i, record.Offset, record.Value)
			}
			if record.Offset+1 >= ends[i] {
				delete(ends, i)
				client.RemoveConsumePartitions(intake.specs[i].asSet())
			}
		}
		r.run()
		intake.throttle(client, []*inbox{r.inbox})
	}
	r.finish()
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

// finish ends the epoch that the log stops in.
func (r *replay) finish() {
	last := r.inbox.epoch
	for _, f := range r.inbox.feeds {
		last = max(last, f.epoch)
	}
	for _, f := range r.inbox.feeds {
		f.enter(last + 1)
	}
	r.run()
}

func (r *replay) apply(from *feedSpec, at stream.Time, record proto.Message) {
	if r.reached = max(r.reached, at); r.err == nil {
		r.err = r.to.Record(Record{Dataset: r.dataset, Topic: from.log, Partition: int(from.partition), Time: at, Value: record})
	}
}

func (r *replay) reject(position, []byte, error) { r.undecodable++ }

func (*replay) release(*feedSpec, *heldFrame) {}
