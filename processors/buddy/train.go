package buddy

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/needle-bgp/needle/processors/buddy/internal/state"
)

const (
	// maxCandidates is how many a skewer keeps.
	maxCandidates = 128
	// trainingGap is how often a monitor may train a prefix from its log.
	trainingGap = 5 * time.Minute
	// modelLife is how long the result is used.
	modelLife = 24 * time.Hour
)

// modelOf returns a prefix's buddies, or nil if it has not been trained.
func (s *monitors) modelOf(m *monitor, p prefixID, now tick) *state.Model {
	skewers := s.dossiers.Get(m.key(p)).GetSkewers()
	for len(skewers) > 0 && tick(skewers[0].Tick) < now.before(s.cfg.Training) {
		skewers = skewers[1:]
	}
	if len(skewers) >= s.cfg.Skewers {
		return s.train(skewers)
	}
	return s.models.Get(m.key(p))
}

// trainOne trains the lowest prefix that is in doubt, has no model, and has
// enough changes in the log.
func (s *monitors) trainOne(m *monitor, now tick, doubts []doubt) {
	if !m.trainsAll || now < m.trainedAt+ticks(trainingGap) {
		return
	}
	var chosen prefixID
	var lessons []*change
	for _, d := range doubts {
		p := d.relative
		if p == 0 || chosen != 0 && s.prefixes.compare(p, chosen) >= 0 || s.models.Get(m.key(p)) != nil {
			continue
		}
		if found := s.lessons(m, p, now); found != nil {
			chosen, lessons = p, found
		}
	}
	if chosen == 0 {
		return
	}
	m.trainedAt = now
	var skewers []*state.Skewer
	for _, c := range lessons {
		if skewer := s.search(m, c); skewer != nil {
			skewers = append(skewers, skewer)
		}
	}
	if len(skewers) >= s.cfg.Skewers {
		model, until := s.train(skewers), s.task.Now().Add(modelLife)
		model.Until = int64(until)
		s.models.Put(m.key(chosen), model)
		s.retire.add(until, m.key(chosen))
	}
}

// lessons returns a prefix's earlier changes to good paths, if there are enough.
func (s *monitors) lessons(m *monitor, p prefixID, now tick) []*change {
	good, lessons := make([]pathID, 0, maxRecall), make([]*change, 0, maxRecall)
	for c := range m.log.recall(m.route(p).last) {
		if good = append(good, c.from); c.at < now {
			lessons = append(lessons, c)
		}
	}
	lessons = slices.DeleteFunc(lessons, func(c *change) bool { return !slices.Contains(good, c.to) })
	if len(lessons) < s.cfg.Skewers {
		return nil
	}
	return slices.Clone(lessons)
}

// retireModels drops old models. The end of an input drops them all, but the log
// remains to train them from again.
func (s *monitors) retireModels() {
	for key := range s.retire.due(s.task.Now()) {
		s.models.Delete(key)
	}
}

// candidate is a prefix that took a path similar to another's.
type candidate struct {
	prefix prefixID
	origin uint32
	// shared is how many hops the two paths have in common.
	shared int
}

// search is the adaptive candidate search (Algorithm IV.1). It returns nil for a
// change in a burst, when moving together is no sign of kinship.
func (s *monitors) search(m *monitor, c *change) *state.Skewer {
	window := m.log.around(c.at, s.cfg.Window)
	if window.len() > s.cfg.Burst {
		s.untrained.Add(1)
		return nil
	}
	hops := m.paths.hops(c.to)
	widest := m.paths.head(c.to, s.cfg.SharedHops)
	found := s.scratch.found[:0]
	for i := window.from; i < window.to; i++ {
		if o := m.log.at(i); o.prefix() != c.prefix() && m.paths.within(o.to, widest) {
			found = append(found, candidate{o.prefix(), m.paths.nodes[o.to].as, m.paths.shared(o.to, c.to)})
		}
	}
	slices.SortFunc(found, func(a, b candidate) int {
		if a.shared != b.shared {
			return b.shared - a.shared
		}
		return cmp.Or(s.prefixes.compare(a.prefix, b.prefix), cmp.Compare(a.origin, b.origin))
	})
	s.scratch.found = found

	skewer := &state.Skewer{Tick: uint32(c.at)}
	var ases []uint32
	for _, f := range found {
		slack := uint32(hops - f.shared)
		enough := len(skewer.Candidates) > s.cfg.Candidates && len(ases) > s.cfg.CandidateASes
		if enough && slack > skewer.Slack || len(skewer.Candidates) == maxCandidates {
			break
		}
		// The last places are kept for new ASes, or one large origin would fill
		// the skewer and could be hijacked along with the prefix.
		known := slices.Contains(ases, f.origin)
		crowded := len(skewer.Candidates) >= max(maxCandidates-s.cfg.CandidateASes, s.cfg.Candidates)
		if known && crowded || slices.Contains(skewer.Candidates, uint32(f.prefix)) {
			continue
		}
		if !known {
			ases = append(ases, f.origin)
		}
		skewer.Slack = slack
		skewer.Candidates, skewer.Origins = append(skewer.Candidates, uint32(f.prefix)), append(skewer.Origins, f.origin)
	}
	return skewer
}

// contender is a candidate, and the skewers that it matches.
type contender struct {
	prefix  prefixID
	origin  uint32
	skewers []int
}

// rank lists the candidates of some skewers, the most frequent first.
func (s *monitors) rank(skewers []*state.Skewer) []contender {
	var ranked []contender
	index := map[uint32]int{}
	for i, skewer := range skewers {
		for j, p := range skewer.Candidates {
			at, ok := index[p]
			if !ok {
				at = len(ranked)
				index[p], ranked = at, append(ranked, contender{prefix: prefixID(p), origin: skewer.Origins[j]})
			}
			ranked[at].skewers = append(ranked[at].skewers, i)
		}
	}
	slices.SortFunc(ranked, func(a, b contender) int {
		return cmp.Or(len(b.skewers)-len(a.skewers), s.prefixes.compare(a.prefix, b.prefix))
	})
	return ranked
}

// train is the skewering algorithm (Algorithm IV.2).
func (s *monitors) train(skewers []*state.Skewer) *state.Model {
	model := &state.Model{}
	loads := make([]int, len(skewers))
	ases := map[uint32]bool{}
	choose := func(c contender) {
		model.Buddies, ases[c.origin] = append(model.Buddies, uint32(c.prefix)), true
		for _, i := range c.skewers {
			loads[i]++
			model.Slack = max(model.Slack, skewers[i].Slack)
		}
	}
	var spare []contender
	for _, c := range s.rank(skewers) {
		if slices.ContainsFunc(c.skewers, func(i int) bool { return loads[i] < s.cfg.PerSkewer }) {
			choose(c)
		} else {
			spare = append(spare, c)
		}
	}
	for _, c := range spare {
		if len(ases) < s.cfg.BuddyASes && !ases[c.origin] {
			choose(c)
		}
	}
	model.Threshold = threshold(loads, s.cfg.Floor)
	return model
}

// threshold is the paper's φ = μ − 3σ of the buddies on each skewer. That is
// often negative and would then never warn, so it is at least a share of μ. It
// is zero if the prefix often moves alone, since doing so again is then no news.
func threshold(loads []int, floor float64) float64 {
	var sum, squares, alone int
	for _, load := range loads {
		sum, squares = sum+load, squares+load*load
		if load == 0 {
			alone++
		}
	}
	n := len(loads)
	if 4*alone > n {
		return 0
	}
	return max(float64(sum)-3*math.Sqrt(float64(n*squares-sum*sum)), floor*float64(sum)) / float64(n)
}
