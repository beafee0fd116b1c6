package kafka

import (
	"context"
	"fmt"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

// producer writes in transactions under one transactional id. After any error
// nothing is known of the last transaction: close the producer, open another,
// and read back what was committed.
type producer struct {
	*kgo.Client
	open   bool
	failed atomic.Pointer[error] // the first; EndTransaction does not report it
}

// newProducer fences every earlier holder of the id, and aborts what it left
// open. From then on nobody else can commit under that id unnoticed.
func (c *Cluster) newProducer(ctx context.Context, id string, timeout time.Duration) (*producer, error) {
	client, err := c.client(kgo.TransactionalID(id), kgo.TransactionTimeout(timeout), kgo.ProducerBatchMaxBytes(2<<20-1024))
	if err != nil {
		return nil, permanent{err}
	}
	if _, _, err := client.ProducerID(ctx); err != nil {
		client.Close()
		return nil, fmt.Errorf("claiming transactional id %s: %w", id, err)
	}
	return &producer{Client: client}, nil
}

func (p *producer) send(ctx context.Context, r *kgo.Record) {
	if !p.open {
		p.open = true
		p.noteError(nil, p.BeginTransaction())
	}
	p.Produce(ctx, r, p.noteError)
}

func (p *producer) noteError(_ *kgo.Record, err error) {
	if err != nil {
		first := err
		p.failed.CompareAndSwap(nil, &first)
	}
}

func (p *producer) commit(ctx context.Context) error {
	p.noteError(nil, p.Flush(ctx))
	if err := p.failed.Load(); err != nil {
		return fmt.Errorf("producing: %w", *err)
	}
	if !p.open {
		return nil
	}
	p.open = false
	if err := p.EndTransaction(ctx, kgo.TryCommit); err != nil {
		return fmt.Errorf("committing: %w", err)
	}
	return nil
}

// deadLetter wraps what a consumer could not decode: a Kafka record's value, or
// one record of its frame.
func (c *Cluster) deadLetter(consumer string, from position, value []byte, reason error) *kgo.Record {
	c.metrics.dead.WithLabelValues(consumer, from.topic).Inc()
	c.log.Warn("sent an undecodable record to "+c.deadLetterTopic(),
		"topic", from.topic, "partition", from.partition, "offset", from.offset, "reason", reason)
	const longest = 1 << 20
	return &kgo.Record{Topic: c.deadLetterTopic(), Value: value[:min(len(value), longest)], Headers: []kgo.RecordHeader{
		{Key: "reason", Value: []byte(reason.Error())},
		{Key: "consumer", Value: []byte(consumer)},
		{Key: "topic", Value: []byte(from.topic)},
		{Key: "partition", Value: strconv.AppendInt(nil, int64(from.partition), 10)},
		{Key: "offset", Value: strconv.AppendInt(nil, from.offset, 10)},
	}}
}
