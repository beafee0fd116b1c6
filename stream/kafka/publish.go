package kafka

import (
	"context"
	"fmt"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// Publish writes one record to one of the graph's topics, outside any source or
// stage, and returns once the brokers have it. The record's Partition is ignored.
//
// It is for a rare record that must get through while the stages are stuck. Each
// call makes a connection of its own, and holds back no watermark. After an error
// the record may have been written all the same.
func (c *Cluster) Publish(ctx context.Context, r Record) error {
	var frames []*kgo.Record
	o := c.newOutbox(r.Dataset, "publish", 0, []*stream.Log{r.Topic}, func(frame *kgo.Record) { frames = append(frames, frame) })
	if err := o.add(r.Topic, r.Time, r.Value); err != nil {
		return err
	}
	o.flush(0, schemas.Signal_SIGNAL_LEAVE)
	client, err := c.client()
	if err != nil {
		return err
	}
	defer client.Close()
	result := make(chan error, 1)
	go func() { result <- client.ProduceSync(ctx, frames...).FirstErr() }()
	select {
	case err = <-result:
	case <-ctx.Done(): // the client would wait for a request that is in flight
		err = ctx.Err()
	}
	if err != nil {
		return fmt.Errorf("publishing to %s: %w", c.topic(r.Topic), err)
	}
	return nil
}
