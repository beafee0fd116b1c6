package buddy

import (
	"slices"

	"github.com/needle-bgp/needle/internal/protocol/pathchange"
	"github.com/needle-bgp/needle/processors/buddy/internal/state"
)

// doubt is a change to a path that is not known to be good.
type doubt struct {
	*change
	// relative is the prefix whose buddies decide: itself or, for a prefix that
	// has had no path, its cover (section IV-E3). Was is that one's settled path.
	relative prefixID
	was      pathID
	flags    pathchange.Flags
}

func (s *monitors) judgeDue() {
	for _, m := range s.list {
		if m.due <= s.task.Now() {
			m.prefetchWaiting()
		}
	}
	for _, m := range s.list {
		for m.due <= s.task.Now() {
			s.judge(m)
			m.schedule(s.cfg.Window)
			s.post(m)
		}
		s.judging.By(m.due)
	}
	s.out.flush()
}

// judge is the monitoring algorithm (section IV-E4), for the oldest tick that is
// waiting. It decides on every change before it acts on any, so that their order
// cannot matter.
func (s *monitors) judge(m *monitor) {
	now, end := m.log.at(m.log.judged).at, m.log.judged
	window := m.log.around(now, s.cfg.Window)
	burst := window.len() > s.cfg.Burst
	doubts, unjudged := s.scratch.doubts[:0], 0
	for ; end < m.log.end && m.log.at(end).at == now; end++ {
		c := m.log.at(end)
		switch {
		case c.care() == bystander || !m.holds(end):
		case burst && c.care() != watched && !m.route(c.prefix()).warned():
			unjudged++
		default:
			doubts = append(doubts, s.examine(m, c))
		}
	}
	s.unjudged.Add(unjudged)
	s.trainOne(m, now, doubts)
	clear(s.scratch.tallies)
	for i := range doubts {
		if d := &doubts[i]; d.relative != 0 {
			d.flags = s.decide(m, d, window)
		}
	}
	for i := range doubts {
		s.conclude(m, &doubts[i])
	}
	s.scratch.doubts, m.log.judged = doubts, end
	s.forgottenChanges.Add(m.tidy(now, &s.cfg))
}

// examine leaves the relative zero if the path is good, or if there is nothing
// to compare it with.
func (s *monitors) examine(m *monitor, c *change) doubt {
	d := doubt{change: c, relative: c.prefix(), was: c.from}
	for d.was == 0 && d.relative != 0 {
		if d.relative = s.prefixes.parent(d.relative); m.route(d.relative).current() != 0 {
			d.was = s.settled(m, d.relative)
		}
	}
	if d.was == 0 {
		d.flags = pathchange.Abstained
	} else if d.was == c.to || s.isGood(m, d.relative, c.to) {
		d.relative = 0
	}
	return d
}

func (s *monitors) decide(m *monitor, d *doubt, window span) pathchange.Flags {
	if model := s.modelOf(m, d.relative, d.at); model != nil {
		switch {
		case model.Threshold == 0:
			return pathchange.Abstained
		case float64(s.followers(m, d, model, window)) < model.Threshold:
			return pathchange.Warned | pathchange.Trained
		}
		return 0
	}
	switch t := s.coldTally(m, question{d.was, d.to, d.from != 0}, window); {
	case t.buddies == 0:
		return pathchange.Abstained
	case float64(t.followed) < s.cfg.Floor*float64(t.buddies):
		return pathchange.Warned
	}
	return 0
}

// followers counts the trained buddies that took a similar path in the window.
func (s *monitors) followers(m *monitor, d *doubt, model *state.Model, window span) int {
	zone := m.paths.head(d.to, max(m.paths.hops(d.to)-int(model.Slack), s.cfg.SharedHops))
	n := 0
	for _, buddy := range model.Buddies {
		for c := range m.log.recall(m.route(prefixID(buddy)).last) {
			if c.at < m.log.at(window.from).at || c.prefix() == d.prefix() {
				break
			}
			if m.paths.within(c.to, zone) {
				n++
				break
			}
		}
	}
	return n
}

// question is a move from one path to another. Own is false if the old path is
// that of the prefix's cover.
type question struct {
	was, to pathID
	own     bool
}

// tally counts a prefix's untrained buddies, and those that followed it.
type tally struct{ buddies, followed int }

// narrowestZone is the fewest hops that untrained buddies share. With one, every
// prefix would be a buddy.
const narrowestZone = 2

// coldTally is the cold start. A prefix's buddies are those that shared its old
// path or, if there are none, as much of that path as any did.
func (s *monitors) coldTally(m *monitor, q question, window span) tally {
	t, known := s.scratch.tallies[q]
	if !known {
		t = m.tallySamePath(q, window)
		for slack := 1; t.buddies == 0 && m.paths.hops(q.was)-slack >= narrowestZone; slack++ {
			t = m.tallyZone(q, slack, window)
		}
		s.scratch.tallies[q] = t
	}
	return t
}

func (m *monitor) tallySamePath(q question, window span) tally {
	t := tally{buddies: int(m.paths.nodes[q.was].routes)}
	for i := window.from; i < window.to; i++ {
		if c := m.log.at(i); c.from == q.was && c.to != q.was && m.holds(i) {
			t.add(c.to == q.to)
		}
	}
	return t.without(q.own)
}

// tallyZone ignores some hops at the end of both paths.
func (m *monitor) tallyZone(q question, slack int, window span) tally {
	paths := &m.paths
	was := paths.head(q.was, paths.hops(q.was)-slack)
	to := paths.head(q.to, max(paths.hops(q.to)-slack, narrowestZone))
	if paths.within(q.to, was) {
		return tally{} // the prefix is still among them
	}
	t := tally{buddies: int(paths.nodes[was].below)}
	for i := window.from; i < window.to; i++ {
		if c := m.log.at(i); paths.within(c.from, was) && !paths.within(c.to, was) && m.holds(i) {
			t.add(paths.within(c.to, to))
		}
	}
	return t.without(q.own)
}

func (t *tally) add(followed bool) {
	if t.buddies++; followed {
		t.followed++
	}
}

// without takes the prefix itself out, if it was counted.
func (t tally) without(counted bool) tally {
	if counted {
		return tally{t.buddies - 1, t.followed - 1}
	}
	return t
}

// conclude acts on a decision, and tells the controller.
func (s *monitors) conclude(m *monitor, d *doubt) {
	p := d.prefix()
	dossier := s.dossiers.Get(m.key(p))
	s.scratch.path = m.paths.spell(s.scratch.path, d.to)
	move := pathchange.Move{Flags: d.flags, Prefix: s.prefixes.rows[p].Prefix, Path: s.scratch.path, Watch: dossier.GetWatch()}
	if move.Has(pathchange.Warned) {
		s.scratch.was = m.paths.spell(s.scratch.was, d.was)
		move.Was = s.scratch.was
		s.warn(m, p, d.from)
	} else {
		s.clear(m, p, 0)
	}
	s.report(m, &move)
	if dossier == nil || move.Has(pathchange.Warned) {
		return
	}
	if skewer := s.search(m, d.change); skewer != nil {
		dossier.Skewers = append(slices.Delete(dossier.Skewers, 0, max(0, len(dossier.Skewers)+1-maxRecall)), skewer)
		s.dossiers.Put(m.key(p), dossier)
	}
}
