package buddy

import (
	"bytes"
	"slices"

	"github.com/needle-bgp/needle/internal/protocol/pathchange"
	"github.com/needle-bgp/needle/processors/buddy/internal/state"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// monitors is the monitors of one partition. Hearing a change touches only what
// is kept on its prefix. Whatever compares prefixes waits for a timer, and so
// cannot tell in which order they came.
type monitors struct {
	cfg      Config
	task     *stream.Task
	prefixes *prefixTable
	list     []*monitor
	byName   map[string]*monitor

	// These go by [monitor.key].
	warnings            *stream.Table[int64, *state.Warning]
	dossiers            *stream.Table[int64, *state.Dossier]
	models              *stream.Table[int64, *state.Model]
	acceptances, retire queue[int64]

	// These count what is lost to Config.Burst, Config.History and maxRecall.
	unjudged, untrained, forgottenChanges, forgottenPaths *stream.Drops

	judging, reclaiming *stream.Timer
	out                 outbox
	scratch             struct {
		path, was pathchange.Path
		doubts    []doubt
		tallies   map[question]tally
		found     []candidate
		expected  []expected
	}
}

// Monitors returns the processor that reads path changes and reports on them to
// the [Controller]. It needs a stage of its own.
func Monitors(cfg Config) stream.Processor {
	return func(t *stream.Task) {
		s := &monitors{
			cfg: cfg, task: t, prefixes: newPrefixTable(), byName: map[string]*monitor{},
			warnings: stream.NewTable[int64, *state.Warning](t, "warnings"),
			dossiers: stream.NewTable[int64, *state.Dossier](t, "dossiers"),
			models:   stream.NewTable[int64, *state.Model](t, "models"),
			out:      outbox{publish: stream.To(t, topics.BuddyReports)},
		}
		s.unjudged, s.untrained = t.Drops("buddy_burst"), t.Drops("buddy_burst_training")
		s.forgottenChanges, s.forgottenPaths = t.Drops("buddy_history"), t.Drops("buddy_good_paths")
		s.scratch.tallies = map[question]tally{}
		t.Keep("prefixes", s.prefixes)
		t.Keep("monitors", s)
		s.acceptances.timer = t.Timer("accept", s.accept)
		s.retire.timer = t.Timer("retire", s.retireModels)
		s.judging = t.Timer("judge", s.judgeDue)
		s.reclaiming = t.Timer("reclaim", s.reclaim)
		t.CheckRestored(s.checkRestored)
		t.Restored(s.rebuild)
		stream.On(t, topics.PathChanges, s.hearAll)
	}
}

func (s *monitors) rebuild() {
	for key, w := range s.warnings.All() {
		s.list[key>>32].slot(prefixID(key)).state |= warned
		s.acceptances.add(stream.Time(w.Until), key)
	}
	for key, model := range s.models.All() {
		s.retire.add(stream.Time(model.Until), key)
	}
	s.acceptances.sort()
	s.retire.sort()
	for _, m := range s.list {
		m.schedule(s.cfg.Window)
	}
	s.reclaim()
}

func (s *monitors) monitor(name string) *monitor {
	m := s.byName[name]
	if m == nil {
		m = &monitor{index: len(s.list), name: name, paths: newPathTree()}
		if s.task.Durable() {
			m.stored.dirty = map[int]struct{}{}
		}
		s.list, s.byName[name] = append(s.list, m), m
	}
	return m
}

func (s *monitors) hearAll(record *schemas.Moves) {
	if !s.cfg.Enabled {
		return
	}
	s.prefetchMoves(record)
	for _, list := range record.Monitors {
		m := s.monitor(list.Monitor)
		m.allMonitors = max(m.allMonitors, list.AllMonitors)
		now := m.setClock(s.task.Now(), s.cfg.Window)
		var last pathchange.Path
		var to pathID
		for r := pathchange.NewReader(list.Packed); r.Next(); {
			if !bytes.Equal(r.Path, last) {
				last, to = r.Path, m.paths.intern(r.Path)
			}
			s.hear(m, now, &r.Move, to)
		}
		m.schedule(s.cfg.Window)
		s.judging.By(m.due)
		s.post(m)
	}
	s.out.flush()
}

func (s *monitors) hear(m *monitor, now tick, move *pathchange.Move, to pathID) {
	if move.Has(pathchange.Forgotten) {
		s.forget(m, move.Prefix)
		return
	}
	p := s.prefixes.intern(move.Prefix)
	r := m.route(p)
	if r.current() == to {
		return
	}
	from := s.settled(m, p)
	if to == 0 {
		m.setPath(p, from, withdrawn)
	} else {
		m.setPath(p, to, 0)
	}
	if to == 0 || move.Has(pathchange.Quiet) {
		s.clear(m, p, 0)
		return
	}
	level := bystander
	switch {
	case move.Watch != nil:
		level = watched
		s.noteWatched(m, p, from, move.Watch)
		// One warning can be a verdict here, so the controller must know of the
		// monitors that have heard a path and are still waiting to judge it.
		if from != 0 {
			s.report(m, &pathchange.Move{Prefix: move.Prefix, Path: move.Path, Watch: move.Watch})
		}
	case move.Has(pathchange.Monitored):
		level, m.trainsAll = monitored, true
		fallthrough
	default:
		if s.dossiers.Len() > 0 && s.dossiers.Get(m.key(p)) != nil {
			s.dossiers.Delete(m.key(p))
		}
	}
	m.record(change{at: now, who: uint32(p)<<2 | uint32(level), from: from, to: to})
	if r.warned() && (level == bystander || s.isGood(m, p, to)) {
		s.clear(m, p, 0)
	}
}

// settled returns the last path of a prefix that was found to be normal.
func (s *monitors) settled(m *monitor, p prefixID) pathID {
	r := m.route(p)
	if r.warned() {
		return m.paths.intern(s.warnings.Get(m.key(p)).Settled)
	}
	if i, ok := m.log.find(r.last); ok && i >= m.log.judged && m.holds(i) {
		return m.log.at(i).from
	}
	return r.path()
}

// isGood reports whether a prefix has settled on a path before.
func (s *monitors) isGood(m *monitor, p prefixID, path pathID) bool {
	for c := range m.log.recall(m.route(p).last) {
		if c.from == path {
			return true
		}
	}
	d := s.dossiers.Get(m.key(p))
	if d == nil {
		return false
	}
	s.scratch.path = m.paths.spell(s.scratch.path, path)
	return slices.ContainsFunc(d.Good, func(good []byte) bool { return bytes.Equal(good, s.scratch.path) })
}

func (s *monitors) noteWatched(m *monitor, p prefixID, from pathID, watch *schemas.Watch) {
	d := s.dossiers.Get(m.key(p))
	if d == nil {
		d = &state.Dossier{}
	}
	if d.Watch = watch; from != 0 {
		path := m.paths.spell(nil, from)
		d.Good = slices.DeleteFunc(d.Good, func(good []byte) bool { return bytes.Equal(good, path) })
		over := max(0, len(d.Good)+1-maxRecall)
		d.Good = append(d.Good[over:], path)
		s.forgottenPaths.Add(over)
	}
	s.dossiers.Put(m.key(p), d)
}

// warn puts a prefix in the "warning" state, if it is not in it already.
func (s *monitors) warn(m *monitor, p prefixID, settled pathID) {
	if r := m.slot(p); !r.warned() {
		r.state |= warned
		until := s.task.Now().Add(s.cfg.AcceptAfter)
		s.warnings.Put(m.key(p), &state.Warning{Settled: m.paths.spell(nil, settled), Until: int64(until)})
		s.acceptances.add(until, m.key(p))
	}
}

// clear returns a prefix to the "normal" state, if it is not in it already.
func (s *monitors) clear(m *monitor, p prefixID, why pathchange.Flags) {
	if r := m.slot(p); r.warned() {
		r.state &^= warned
		s.warnings.Delete(m.key(p))
		s.report(m, &pathchange.Move{Flags: pathchange.Cleared | why, Prefix: s.prefixes.rows[p].Prefix})
	}
}

func (s *monitors) accept() {
	for key := range s.acceptances.due(s.task.Now()) {
		if w := s.warnings.Get(key); w != nil && stream.Time(w.Until) <= s.task.Now() {
			s.clear(s.list[key>>32], prefixID(key), pathchange.Accepted)
		}
	}
	for _, m := range s.list {
		s.post(m)
	}
	s.out.flush()
}

func (s *monitors) report(m *monitor, move *pathchange.Move) {
	if m.reports.Add(move); len(m.reports.Packed) >= recordSize {
		s.post(m)
	}
}

// post hands a monitor's reports to the outbox.
func (s *monitors) post(m *monitor) {
	if len(m.reports.Packed) > 0 {
		s.out.add(&schemas.MonitorMoves{Monitor: m.name, AllMonitors: m.allMonitors, Packed: m.reports.Take()})
	}
}
