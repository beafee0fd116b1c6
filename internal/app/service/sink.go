package service

import (
	"cmp"
	"context"
	"iter"

	"github.com/needle-bgp/needle/internal/output/rows"
	"github.com/needle-bgp/needle/internal/output/store"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/kafka"
	"github.com/needle-bgp/needle/topics"
)

// sink stores what the processors publish.
type sink struct {
	open       func(context.Context) (*store.Store, error)
	tables     rows.Options
	partitions int
	// db is nil until a batch needs it, and again after a failure.
	db *store.Store
}

func (s *Service) newSink(partitions int) *sink {
	return &sink{open: s.OpenStore, tables: s.Tables, partitions: partitions}
}

func (s *Service) storedTopics() []*stream.Log {
	if s.Tables.Updates {
		return append(topics.Results(), topics.Updates.Log)
	}
	return topics.Results()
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
		if r.Topic == topics.Updates.Log {
			r.Value = topics.WithoutContext(r.Value.(*schemas.Update), r.Partition, s.partitions)
		}
		if err = sinks[r.Dataset].Write(r.Topic, int64(r.Time), r.Value); err != nil {
			break
		}
	}
	for _, sink := range sinks {
		err = cmp.Or(err, sink.Close(ctx))
	}
	if err != nil {
		s.disconnect()
	}
	return err
}

func (s *sink) disconnect() {
	if s.db != nil {
		_ = s.db.Close() // every row has been acknowledged, or will be sent again
		s.db = nil
	}
}
