// Package service is the long-running needle: its roles, on Kafka or in one
// process.
package service

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/errgroup"

	"github.com/needle-bgp/needle/internal/config"
	"github.com/needle-bgp/needle/internal/ops"
	"github.com/needle-bgp/needle/internal/pipeline"
	"github.com/needle-bgp/needle/internal/store"
	"github.com/needle-bgp/needle/internal/table"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream/kafka"
)

// Roles are the parts of the system that one process runs.
type Roles struct{ Ingest, Processors, Sink bool }

// ParseRoles reads the names of roles. None means all.
func ParseRoles(names []string) (Roles, error) {
	if len(names) == 0 {
		return Roles{true, true, true}, nil
	}
	var r Roles
	for _, name := range names {
		switch name {
		case "ingest":
			r.Ingest = true
		case "processors":
			r.Processors = true
		case "sink":
			r.Sink = true
		default:
			return r, fmt.Errorf("unknown role %q; want ingest, processors or sink", name)
		}
	}
	return r, nil
}

// Service is one needle process.
type Service struct {
	Config config.Config
	Roles  Roles
	Tables table.Options
	// Weights are published with the live feeds.
	Weights []*schemas.Traffic
	Log     *slog.Logger
	// OpenStore is called again after the store has failed.
	OpenStore func(context.Context) (*store.Store, error)

	server *ops.Server
	status status
	feeds  []namedFeed
}

// Run works until ctx ends, and then stops cleanly.
func (s *Service) Run(ctx context.Context) error {
	s.server = ops.New()
	s.server.Ready("service", s.status.check)
	s.status.set("pipeline", errStarting)
	if s.Roles.Ingest {
		s.feeds = enabledFeeds(s.Config)
	}
	if s.feeds != nil {
		s.status.set("feeds", errStarting)
	}
	group, running := errgroup.WithContext(ctx)
	group.Go(func() error { return s.server.Serve(running, s.Config.HTTP.Listen) })
	group.Go(func() error {
		if len(s.Config.Kafka.Brokers) > 0 {
			return s.runOnKafka(running)
		}
		if s.feeds == nil {
			s.Log.Warn("no input is turned on: see --bmp, or the settings bmp, monitor, flows, rislive and openbmp")
		}
		s.Log.Info("running on one machine", "dataset", s.Config.Dataset, "http", s.Config.HTTP.Listen)
		return s.runLocally(running)
	})
	err := group.Wait()
	if ctx.Err() != nil && (err == nil || errors.Is(err, context.Canceled)) {
		s.Log.Info("stopped")
		return nil
	}
	return err
}

func (s *Service) runOnKafka(ctx context.Context) error {
	cluster, err := Connect(ctx, s.Config, s.Log, s.server.Registry)
	if err != nil {
		return err
	}
	defer cluster.Close()
	s.server.Ready("pipeline", cluster.Ready)
	s.status.set("pipeline", nil)
	s.Log.Info("connected to Kafka", "brokers", s.Config.Kafka.Brokers, "partitions", cluster.Partitions(), "http", s.Config.HTTP.Listen)

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		cluster.Watch(ctx)
		return nil
	})
	if s.feeds != nil {
		group.Go(func() error { return s.publishFeeds(ctx, cluster) })
	}
	if s.Roles.Processors {
		group.Go(func() error { return cluster.Process(ctx) })
	}
	if s.Roles.Sink {
		group.Go(func() error {
			sink := s.newSink(cluster.Partitions())
			defer sink.disconnect()
			return cluster.Consume(ctx, "sink", s.storedTopics(), sink.store)
		})
	}
	return group.Wait()
}

func (s *Service) publishFeeds(ctx context.Context, cluster *kafka.Cluster) error {
	lasting, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(stopGrace/2, cancel) })()
	source, err := cluster.OpenSource(lasting, kafka.SourceConfig{Dataset: s.Config.Dataset, Name: s.Config.Receiver})
	if err != nil {
		return err
	}
	if err := s.ingest(ctx, source, source.Now()); err != nil {
		source.Abandon()
		return err
	}
	return source.Close(false)
}

// ErrSettings is wrapped by errors that only other settings can mend.
var ErrSettings = errors.New("wrong settings")

// Connect joins the configured Kafka cluster, waiting for it if need be.
func Connect(ctx context.Context, cfg config.Config, log *slog.Logger, metrics prometheus.Registerer) (*kafka.Cluster, error) {
	k := cfg.Kafka
	if len(k.Brokers) == 0 {
		return nil, fmt.Errorf("%w: name the brokers with --brokers or kafka.brokers", ErrSettings)
	}
	client, err := k.ClientOptions()
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrSettings, err)
	}
	return kafka.Connect(ctx, pipeline.Graph(cfg), kafka.Config{
		Client: client, Ping: k.Ping, Prefix: k.Prefix, Partitions: k.Partitions, Replication: k.Replication,
		Checkpoint: k.Checkpoint, SessionTimeout: k.SessionTimeout, Silence: k.Silence, MaxLag: int64(k.MaxLag),
		Logger: log, Metrics: metrics,
	})
}
