package service

import (
	"cmp"
	"context"
	"errors"
	"iter"

	"github.com/needle-bgp/needle/internal/store"
	"github.com/needle-bgp/needle/internal/table"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream/kafka"
	"github.com/needle-bgp/needle/topics"
)

// sink stores what the processors publish to Kafka.
type sink struct {
	open       func(context.Context) (*store.Store, error)
	tables     table.Options
	partitions int
	// db is nil until a batch needs it, and again after a failure.
	db *store.Store
}

func (s *sink) run(ctx context.Context, cluster *kafka.Cluster) error {
	defer s.disconnect()
	logs := topics.Results()
	if s.tables.Updates {
		logs = append(logs, topics.Updates.Log)
	}
	return cluster.Consume(ctx, "sink", logs, s.store)
}

func (s *sink) store(ctx context.Context, batch iter.Seq[kafka.Record]) (err error) {
	if s.db == nil {
		if s.db, err = s.open(ctx); err != nil {
			return err
		}
	}
	sinks := map[string]*store.Sink{}
	for r := range batch {
		if sinks[r.Dataset] == nil {
			sinks[r.Dataset] = s.db.Sink(ctx, r.Dataset, s.tables)
		}
		if u, ok := r.Value.(*schemas.Update); ok {
			r.Value = topics.WithoutContext(u, r.Partition, s.partitions)
		}
		if err = sinks[r.Dataset].Write(int64(r.Time), r.Value); err != nil {
			break
		}
	}
	for _, sink := range sinks {
		err = cmp.Or(err, sink.Close(ctx))
	}
	if err != nil {
		return errors.Join(err, s.disconnect())
	}
	return nil
}

func (s *sink) disconnect() error {
	db := s.db
	if s.db = nil; db == nil {
		return nil
	}
	return db.Close()
}
