package stream

import (
	"fmt"
	"slices"
)

// Stage is a set of processors that share a task, and so their partitioning.
type Stage struct {
	Name string

	processors      []Processor
	inputs, outputs []*Log
}

// NewStage groups processors under a name, which their stored state is filed
// under.
func NewStage(name string, processors ...Processor) *Stage {
	s := &Stage{Name: name, processors: processors}
	probe := s.Start(Placement{Partitions: 1}).task
	s.inputs, s.outputs = probe.inputs, probe.outputs
	return s
}

// Inputs lists the topics that the stage reads, in the order that breaks ties
// of time.
func (s *Stage) Inputs() []*Log { return s.inputs }

// Outputs lists the topics that the stage writes.
func (s *Stage) Outputs() []*Log { return s.outputs }

// Partitions returns how many tasks the stage has in a system scaled to n.
func (s *Stage) Partitions(n int) int { return s.inputs[0].Partitions(n) }

// Graph is a list of stages, each of which reads only from ingest and from the
// stages before it.
type Graph struct {
	stages []*Stage
	writer map[*Log]*Stage
	topics []*Log
}

// NewGraph checks that the stages fit together.
func NewGraph(stages ...*Stage) (*Graph, error) {
	g := &Graph{stages: stages, writer: map[*Log]*Stage{}}
	for i, s := range stages {
		if slices.ContainsFunc(stages[:i], func(o *Stage) bool { return o.Name == s.Name }) {
			return nil, fmt.Errorf("two stages are named %s", s.Name)
		}
		if len(s.inputs) == 0 {
			return nil, fmt.Errorf("stage %s reads no topic", s.Name)
		}
		for _, in := range s.inputs {
			if in.Partitions(2) != s.Partitions(2) {
				return nil, fmt.Errorf("stage %s reads %s and %s, but only one of them is partitioned", s.Name, s.inputs[0].Name, in.Name)
			}
			if !slices.Contains(g.topics, in) {
				g.topics = append(g.topics, in)
			}
		}
		for _, out := range s.outputs {
			if slices.Contains(g.topics, out) {
				return nil, fmt.Errorf("stage %s writes %s, which is already read or written", s.Name, out.Name)
			}
			g.topics = append(g.topics, out)
			g.writer[out] = s
		}
	}
	return g, nil
}

// Stages lists the stages, upstream first.
func (g *Graph) Stages() []*Stage { return g.stages }

// Topics lists every topic that a stage reads or writes.
func (g *Graph) Topics() []*Log { return g.topics }

// Writer returns the stage that writes a topic, or nil if ingest does.
func (g *Graph) Writer(topic *Log) *Stage { return g.writer[topic] }
