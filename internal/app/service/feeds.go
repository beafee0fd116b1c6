package service

import (
	"context"
	"fmt"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/input/feed"
	"github.com/needle-bgp/needle/internal/input/feed/bgpfeed"
	"github.com/needle-bgp/needle/internal/input/feed/bmpfeed"
	"github.com/needle-bgp/needle/internal/input/feed/flows"
	"github.com/needle-bgp/needle/internal/input/feed/openbmp"
	"github.com/needle-bgp/needle/internal/input/feed/probefeed"
	"github.com/needle-bgp/needle/internal/input/feed/rislive"
	"github.com/needle-bgp/needle/internal/input/feed/rtr"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

type namedFeed struct {
	feed.Feed
	name, where string
}

// enabledFeeds lists the live inputs that the settings turn on.
func enabledFeeds(cfg config.Config) (feeds []namedFeed) {
	add := func(on bool, name, where string, f feed.Feed) {
		if on {
			feeds = append(feeds, namedFeed{f, name, where})
		}
	}
	add(cfg.BMP.Enabled(), "bmp", "on "+cfg.BMP.Listen, bmpfeed.New(cfg.BMP, cfg.Receiver))
	add(cfg.Monitor.Enabled(), "monitor", "on "+cfg.Monitor.Listen, bgpfeed.New(cfg.Monitor, cfg.Receiver))
	add(cfg.Flows.Enabled(), "flows", "on "+cfg.Flows.Listen, flows.New(cfg.Flows, cfg.Receiver))
	add(cfg.RISLive.Enabled(), "rislive", "from "+cfg.RISLive.URL, rislive.New(cfg.RISLive, cfg.Receiver))
	add(cfg.OpenBMP.Enabled(), "openbmp", "from "+cfg.OpenBMP.Brokers.String(), openbmp.New(cfg.OpenBMP, cfg.Receiver))
	add(cfg.RTR.Enabled(), "rtr", "from "+cfg.RTR.Server, rtr.New(cfg.RTR, cfg.Receiver))
	add(cfg.Probes.Enabled(), "probes", "on "+cfg.Probes.Listen, probefeed.New(cfg.Probes))
	return feeds
}

// ingest publishes the live feeds until ctx ends. The time resumed is how far the
// destination had got when needle last ran, which may be long ago.
func (s *Service) ingest(ctx context.Context, to destination, resumed stream.Time) error {
	// However the last run ended, its connections are gone. The RIB must learn that
	// before time advances, or it would treat a half-sent table as complete.
	if err := s.markFeedsLost(to, resumed, "needle restarted"); err != nil {
		return err
	}
	for _, table := range s.Weights {
		if err := to.Push(topics.Traffic.Log, resumed, table); err != nil {
			return err
		}
	}

	merger, metrics := newFeedMerger(to), feed.NewMetrics(s.server.Registry)
	group, ctx := errgroup.WithContext(ctx)
	var starting sync.WaitGroup
	for i, f := range s.feeds {
		starting.Add(1)
		ready := sync.OnceFunc(starting.Done)
		group.Go(func() error {
			defer ready()
			if err := f.Run(ctx, feed.Env{Out: feedOutput{merger.queue, i}, Log: s.Log.With("feed", f.name), Metrics: metrics, Ready: ready}); err != nil {
				return fmt.Errorf("%s: %w", f.name, err)
			}
			return nil
		})
	}
	ready := make(chan struct{})
	go func() {
		starting.Wait()
		s.status.set("feeds", nil)
		close(ready)
	}()
	group.Go(func() error { return merger.run(ctx, ready) })
	if err := group.Wait(); err != nil {
		return err
	}
	if err := merger.drain(); err != nil {
		return err
	}
	return s.markFeedsLost(to, max(merger.now, resumed), "needle stopped")
}

// markFeedsLost tells the RIB that every source of this process has disconnected.
func (s *Service) markFeedsLost(to destination, at stream.Time, reason string) error {
	return to.Push(topics.Updates.Log, at, &schemas.Update{
		Kind:   schemas.UpdateKind_UPDATE_KIND_SOURCE_DOWN,
		Detail: &schemas.Detail{Reason: reason, Receiver: s.Config.Receiver},
	})
}
