package kafka

import (
	"cmp"
	"maps"
	"time"

	"github.com/needle-bgp/needle/internal/base/wait"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// maxLead is how far in event time a finite source may run ahead of the other
// sources of its dataset. It is bounded because tasks buffer those records in
// memory.
const maxLead = time.Hour

// pollInterval is how often a waiting source checks whether it may go on.
const pollInterval = 250 * time.Millisecond

// otherSources is what a source knows about the other sources of its dataset.
//
// The watermark waits for the slowest source, so one that has died must be
// dropped. Sources do that to each other, by writing it in a frame, so that every
// reader drops the source at the same point.
type otherSources struct {
	// awaited holds the sources in [SourceConfig.With] that have yet to start, each
	// with the id of its previous run.
	awaited map[string]string
	// dropped holds the last sign of life from each source that this one dropped.
	dropped map[string]time.Time
	// silenceFrom is the earliest time from which silence counts. Before it the others
	// were starting, or the brokers were keeping this source waiting too.
	silenceFrom time.Time
	lastLag     time.Time
	// waitingFor is the consumer group that is too far behind, if any.
	waitingFor string
}

// expect puts the sources in [SourceConfig.With] in the header of the first
// frames, so that the watermark waits for them.
func (s *Source) expect() {
	s.awaited, s.dropped = map[string]string{}, map[string]time.Time{}
	joined := s.registry.sources(s.cfg.Dataset)
	own, known := joined[s.cfg.Name]
	resuming := known && !own.Left
	for _, name := range s.cfg.With {
		s.silenceFrom = time.Now()
		// One that has left is to come again, unless this run only finishes the last.
		if e, ok := joined[name]; name != s.cfg.Name && (!ok || e.Left && !resuming) {
			s.awaited[name] = e.GetRun()
			s.outbox.header.Expects = append(s.outbox.header.Expects, name)
		}
	}
}

// others returns the sources that the watermark may be waiting for.
func (s *Source) others() map[string]entry {
	others := s.registry.sources(s.cfg.Dataset)
	for name, run := range s.awaited {
		if others[name].GetRun() != run {
			delete(s.awaited, name)
		} else {
			others[name] = entry{}
		}
	}
	maps.DeleteFunc(others, func(name string, e entry) bool {
		last, dropped := s.dropped[name]
		return name == s.cfg.Name || e.GetLeft() || dropped && e.written.Equal(last)
	})
	return others
}

// awaiting reports whether a source named by With has neither come nor been
// dropped.
func (s *Source) awaiting() bool {
	s.others()
	return len(s.awaited) > 0
}

// replaced reports whether another process has written under this source's name
// since this one last did.
func (s *Source) replaced() bool {
	latest, ok := s.registry.sources(s.cfg.Dataset)[s.cfg.Name]
	return ok && s.progress.Commit > 1 && latest.Run != s.progress.Run
}

// silent returns the sources that have been silent for too long.
func (s *Source) silent() map[string]entry {
	silent, limit := s.others(), s.cluster.cfg.Silence
	maps.DeleteFunc(silent, func(_ string, e entry) bool { return min(time.Since(e.written), time.Since(s.silenceFrom)) <= limit })
	return silent
}

// refreshRegistry reads what has arrived on the sources topic. If a source then
// seems silent, it reads the topic to its end to be sure.
func (s *Source) refreshRegistry() error {
	return s.attempt(func() error {
		if err := s.registry.readAvailable(s.ctx); err != nil || len(s.silent()) == 0 {
			return err
		}
		return s.registry.sync(s.ctx)
	})
}

// dropSilent returns the sources for the next frames to drop.
func (s *Source) dropSilent() (names []string) {
	c := s.cluster
	for name, e := range s.silent() {
		names, s.dropped[name] = append(names, name), e.written
		delete(s.awaited, name)
		c.metrics.dropped.WithLabelValues(s.cfg.Dataset).Inc()
		c.log.Warn("a source has fallen silent and is no longer waited for", "dataset", s.cfg.Dataset, "source", name, "limit", c.cfg.Silence)
	}
	return names
}

// waitWhile waits until blocked returns false. Meanwhile it commits only often
// enough to show that the source is alive, since each commit adds to the lag that
// it may be waiting for.
func (s *Source) waitWhile(blocked func() bool) error {
	for blocked() {
		err := cmp.Or(wait.For(s.ctx, pollInterval), s.refreshRegistry())
		if err == nil && time.Since(s.lastCommit) > s.cluster.cfg.Silence/4 {
			err = s.commit(schemas.Signal_SIGNAL_NONE)
		}
		if err != nil {
			return err
		}
		s.cluster.metrics.throttled.Add(pollInterval.Seconds())
	}
	return nil
}

// mustWait reports whether a finite source is too far ahead of another source,
// or of a consumer.
func (s *Source) mustWait() bool {
	if s.cfg.Input == "" {
		return false
	}
	for _, e := range s.others() {
		if stream.Time(s.progress.Watermark) > stream.Time(e.GetWatermark()).Add(maxLead) {
			return true
		}
	}
	if s.waitingFor == "" && time.Since(s.lastLag) < sourceBatchWait {
		return false
	}
	s.lastLag = time.Now()
	worst, _ := s.cluster.lag(s.ctx) // a failure will show in the next commit
	if worst.records <= s.cluster.cfg.MaxLag {
		s.waitingFor = ""
		return false
	}
	if s.waitingFor != worst.group {
		s.cluster.log.Info("waiting for a consumer to catch up", "group", worst.group, "topic", worst.topic, "lag", worst.records)
	}
	s.waitingFor = worst.group
	return true
}
