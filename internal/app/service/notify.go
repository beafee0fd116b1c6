package service

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"path/filepath"

	"golang.org/x/sync/errgroup"

	"github.com/needle-bgp/needle/internal/base/checkpoint"
	"github.com/needle-bgp/needle/internal/output/notify"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/kafka"
	"github.com/needle-bgp/needle/topics"
)

// ReloadNotify replaces the notification channels and mutes. It may be called from
// any goroutine. After an error the old ones still apply. Without the sink role it
// does nothing.
func (s *Service) ReloadNotify(cfg notify.Config) error {
	if !s.Roles.Sink {
		return nil
	}
	s.notifying.Lock()
	defer s.notifying.Unlock()
	if s.notifier == nil {
		return errors.New("notify: the service is starting or stopping")
	}
	return s.notifier.Reload(cfg)
}

// withNotifier starts a notifier, calls run with it, and then closes it.
func (s *Service) withNotifier(run func(*notify.Notifier) error) error {
	if err := notify.Check(s.Config.Notify); err != nil {
		return fmt.Errorf("%w: %w", ErrSettings, err)
	}
	opts := notify.Options{
		Dataset: s.Config.Dataset, Log: s.Log, Metrics: s.server.Registry,
		Saved:   func(err error) { s.noteWrite(outboxFile, err) },
		Damaged: func(d *checkpoint.Damage) { s.noteDamage(outboxFile, d, "") },
	}
	if dir := s.Config.Store.Dir; dir != "" {
		opts.Outbox = filepath.Join(string(dir), "outbox", s.Config.Dataset+".state")
	}
	n, err := notify.Start(s.Config.Notify, opts)
	if err != nil {
		return err
	}
	set := func(n *notify.Notifier) {
		s.notifying.Lock()
		defer s.notifying.Unlock()
		s.notifier = n
	}
	set(n)
	err = run(n)
	set(nil)
	return errors.Join(err, n.Close())
}

// notifyFromKafka sends notifications for the alerts topic. The processes that
// have channels share one consumer group, so only one of them announces each
// alert.
//
// Only that process knows whom it told, and the topic may have moved to another by
// the time the alert ends. So each process also reads the ends of alerts in a
// consumer group of its own.
func (s *Service) notifyFromKafka(ctx context.Context, cluster *kafka.Cluster, n *notify.Notifier) error {
	select {
	case <-n.Enabled():
	case <-ctx.Done():
		return nil
	}
	group, ctx := errgroup.WithContext(ctx)
	consume := func(name string, openings bool) error {
		return cluster.ConsumePromptly(ctx, name, []*stream.Log{topics.Alerts.Log}, func(_ context.Context, batch iter.Seq[kafka.Record]) error {
			for r := range batch {
				if a, ok := r.Value.(*schemas.Alert); ok && r.Dataset == s.Config.Dataset && (openings || !a.Open) {
					n.Offer(r.Time.UTC(), a)
				}
			}
			// To wait for room on the disk would hold up every later alert.
			_ = n.Sync() // noteWrite has the error.
			return nil
		})
	}
	group.Go(func() error { return consume("notify", true) })
	group.Go(func() error { return consume("notify-"+s.Config.Receiver, false) })
	return group.Wait()
}
