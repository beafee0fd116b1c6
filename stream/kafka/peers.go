package kafka

import (
	"time"

	"github.com/needle-bgp/needle/stream"
)

// maxLead is how far in event time a finite source may run ahead of the others
// in its dataset. Tasks hold all of that lead in memory.
const maxLead = time.Hour

// peers is what a source knows about the others in its dataset.
//
// Sources watch each other because the watermark waits for the slowest, and
// dropping one has to be a record in the log for every reader to decide alike.
type peers struct {
	// awaited holds since when each source named by With has been missing.
	awaited map[string]time.Time
	// dropped holds the last sign of life from each source that this one dropped.
	dropped map[string]time.Time
	// outage is when the brokers last kept this source waiting. They will have
	// kept the others silent too.
	outage  time.Time
	lastLag time.Time
	waiting bool
}

// expect has the first commit name the sources to wait for.
func (s *Source) expect() {
	s.awaited, s.dropped = map[string]time.Time{}, map[string]time.Time{}
	joined := s.registry.sources(s.cfg.Dataset)
	for _, name := range s.cfg.With {
		if _, ok := joined[name]; !ok && name != s.cfg.Name {
			s.awaited[name] = time.Now()
			s.outbox.header.Expects = append(s.outbox.header.Expects, name)
		}
	}
}

// others returns the sources that the watermark may be waiting for.
func (s *Source) others() map[string]entry {
	others := s.registry.sources(s.cfg.Dataset)
	for name, since := range s.awaited {
		if _, joined := others[name]; joined {
			delete(s.awaited, name)
		} else {
			others[name] = entry{written: since}
		}
	}
	for name, e := range others {
		if name == s.cfg.Name || e.GetLeft() || e.written.Equal(s.dropped[name]) {
			delete(others, name)
		}
	}
	return others
}

func (s *Source) othersRemain() bool { return len(s.others()) > 0 }

// replaced reports whether another run of this source has written since.
func (s *Source) replaced() bool {
	latest, ok := s.registry.sources(s.cfg.Dataset)[s.cfg.Name]
	return ok && s.progress.Commit > 1 && latest.Run != s.progress.Run
}

// fallenSilent lists the sources to drop now.
func (s *Source) fallenSilent() (names []string) {
	c := s.cluster
	for name, e := range s.others() {
		if silence := time.Since(e.written); silence > c.cfg.Silence && time.Since(s.outage) > c.cfg.Silence {
			names, s.dropped[name] = append(names, name), e.written
			c.metrics.dropped.WithLabelValues(s.cfg.Dataset).Inc()
			c.log.Warn("a source has fallen silent and is no longer waited for", "dataset", s.cfg.Dataset, "source", name, "silence", silence.Round(time.Second))
		}
	}
	return names
}

func (s *Source) noteCommit(began time.Time) {
	if time.Since(began) > s.cluster.cfg.Silence/2 {
		s.outage = time.Now()
	}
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
	if !s.waiting && time.Since(s.lastLag) < sourceBatchWait {
		return false
	}
	s.lastLag = time.Now()
	worst, _ := s.cluster.lag(s.ctx) // a failure will show in the next commit
	wait := worst.records > s.cluster.cfg.MaxLag
	if wait && !s.waiting {
		s.cluster.log.Info("waiting for a consumer to catch up", "group", worst.group, "topic", worst.topic, "lag", worst.records)
	}
	s.waiting = wait
	return wait
}
