package buddy

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/needle-bgp/needle/internal/protocol/pathchange"
	"github.com/needle-bgp/needle/processors/buddy/internal/state"
)

func numbered(cfg Config, prefixes int) *monitors {
	s := &monitors{cfg: cfg, prefixes: newPrefixTable()}
	for i := range prefixes {
		s.prefixes.intern(pathchange.Prefix{1: byte(i), 17: 8})
	}
	return s
}

func TestThreshold(t *testing.T) {
	for want, loads := range map[float64][]int{27: {29, 31}, 30: {30, 30}, 2: {1, 39}, 0: {0, 40}} {
		if got := threshold(loads, 0.1); got != want {
			t.Errorf("%v: got %v, want %v", loads, got, want)
		}
	}
}

func TestSkeweringFillsEverySkewerAndThenDiversifies(t *testing.T) {
	s := numbered(Config{PerSkewer: 2, BuddyASes: 2, Floor: 0.1}, 6)
	model := s.train([]*state.Skewer{
		{Candidates: []uint32{1, 2, 3, 5, 6}, Origins: []uint32{7, 7, 7, 8, 9}},
		{Candidates: []uint32{2, 3}, Origins: []uint32{7, 7}},
		{Candidates: []uint32{3, 4}, Origins: []uint32{7, 7}},
	})
	if want := []uint32{3, 2, 4, 5}; !slices.Equal(model.Buddies, want) {
		t.Errorf("got %v, want %v", model.Buddies, want)
	}
}

func (m *monitor) take(p prefixID, ases ...uint32) {
	var path pathchange.Path
	for _, as := range ases {
		path = binary.BigEndian.AppendUint32(path, as)
	}
	to := m.paths.intern(path)
	m.record(change{at: 100, who: uint32(p) << 2, from: m.route(p).path(), to: to})
	m.setPath(p, to, 0)
}

func TestSearchWidensOnlyAsFarAsItMust(t *testing.T) {
	m := &monitor{paths: newPathTree()}
	for i, path := range [][]uint32{{1, 2, 3, 4, 5}, {1, 2, 3, 4, 5}, {1, 2, 3, 4, 5, 6}, {1, 2, 3, 4, 7}, {1, 2, 3, 8}, {1, 2, 9}} {
		m.take(prefixID(i+1), path...)
	}
	for candidates, want := range map[int][]uint32{1: {2, 3}, 2: {2, 3, 4}, 9: {2, 3, 4, 5}} {
		cfg := DefaultConfig()
		cfg.Candidates, cfg.CandidateASes = candidates, 1
		if got := numbered(cfg, 6).search(m, m.log.at(0)); !slices.Equal(got.Candidates, want) || int(got.Slack) != len(want)-2 {
			t.Errorf("for more than %d: got %v, want %v", candidates, got, want)
		}
	}
}

func TestOneCandidatePastTheCapKeepsAPlaceForEachAS(t *testing.T) {
	m := &monitor{paths: newPathTree()}
	const stranger = maxCandidates + 2
	for p := prefixID(1); p < stranger; p++ {
		m.take(p, 1, 2, 3, 4)
	}
	m.take(stranger, 1, 2, 3, 5)
	got := numbered(DefaultConfig(), stranger).search(m, m.log.at(0)).Candidates
	if len(got) > maxCandidates || !slices.Contains(got, stranger) {
		t.Errorf("got the candidates %v", got)
	}
}

func TestCollectingPathsKeepsThoseInUse(t *testing.T) {
	m := &monitor{paths: newPathTree()}
	m.take(1, 7, 8)
	m.take(1, 1, 2)
	m.log.forget(101)
	m.take(1, 1, 3)
	m.collectPaths()
	from, now := m.paths.spell(nil, m.log.at(2).from), m.route(1).current()
	if len(m.paths.nodes) != 4 || !bytes.Equal(from, []byte{3: 1, 7: 2}) || m.paths.nodes[now].as != 3 || m.paths.nodes[m.paths.head(now, 1)].below != 1 {
		t.Errorf("got %+v", m.paths.nodes)
	}
}

func TestOneChangePastTheRecallLeavesOutTheOldest(t *testing.T) {
	m := &monitor{paths: newPathTree()}
	for i := range uint32(maxRecall + 1) {
		m.take(1, 1, 100+i)
	}
	var origins []uint32
	for c := range m.log.recall(m.route(1).last) {
		origins = append(origins, m.paths.nodes[c.to].as)
	}
	if len(origins) != maxRecall || origins[0] != 100+maxRecall || origins[maxRecall-1] != 101 {
		t.Errorf("recalled the paths to %v", origins)
	}
}
