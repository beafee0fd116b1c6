package service

import (
	"context"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/input/feed"
	"github.com/needle-bgp/needle/internal/refdata"
	"github.com/needle-bgp/needle/topics"
)

// reloadOnSignal reads the settings again for each signal on Reload. If they have
// a mistake, the old ones stay in force.
func (s *Service) reloadOnSignal(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.Reload:
		}
		cfg, err := s.Reread()
		if err == nil {
			err = s.applySettings(cfg)
		}
		if err != nil {
			s.Log.Error("could not reload, so the old watch list and settings stay", "error", err)
		}
		s.reloaded(err == nil)
	}
}

func (s *Service) applySettings(cfg config.Config) error {
	if err := s.ReloadNotify(cfg.Notify); err != nil {
		return err
	}
	s.watched.Store(cfg.Reference.Watch)
	if !s.publishes() {
		s.Log.Info("reloaded; a watch list reaches running processors only from a process that has live input")
		return nil
	}
	select {
	case <-s.references: // drop data that is not published yet and is now out of date
	default:
	}
	s.references <- cfg.Reference
	s.Log.Info("reloaded", "watched_prefixes", cfg.Reference.Watch.Len())
	return nil
}

// referenceFeed publishes the reference data at the start and after each reload.
type referenceFeed <-chan refdata.Data

func (f referenceFeed) Run(ctx context.Context, env feed.Env) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case data := <-f:
			for _, record := range refdata.Records(data) {
				if env.Out.Send(ctx, topics.References.Log, record) != nil {
					break // the service is stopping
				}
			}
			env.Ready()
		}
	}
}
