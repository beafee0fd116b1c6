package stream

import (
	"fmt"
	"slices"
	"strings"
)

// Stage is a group of processors that run together in one task for each partition
// of their input.
type Stage struct {
	Name string

	processors      []Processor
	inputs, outputs []*Log
	// nameClash is what NewGraph reports if states or timers share a name.
	nameClash error
}

// NewStage groups processors under a name. Their state is saved under that name,
// so a stage that is renamed starts empty. Mistakes in what the processors declare
// are reported by [NewGraph].
func NewStage(name string, processors ...Processor) *Stage {
	s := &Stage{Name: name, processors: processors}
	// The processors are set up once on a spare task, to see what they declare.
	declared := s.Start(Placement{Partitions: 1, Durable: true}).task
	s.inputs, s.outputs, s.nameClash = declared.inputs, declared.outputs, declared.checkNames()
	return s
}

// Inputs lists the topics that the stage reads. Records of the same instant are
// handled in this order.
func (s *Stage) Inputs() []*Log { return s.inputs }

// Outputs lists the topics that the stage writes.
func (s *Stage) Outputs() []*Log { return s.outputs }

// Partitions returns how many tasks the stage has when split topics have n
// partitions. That is n if its inputs are split, and otherwise 1.
func (s *Stage) Partitions(n int) int { return s.inputs[0].Partitions(n) }

// Graph is a list of stages. Each reads only the topics that earlier stages write,
// and the graph's inputs, which no stage of the graph writes.
type Graph struct {
	stages []*Stage
	writer map[*Log]*Stage
	topics []*Log
}

// NewGraph joins stages, which must be listed upstream first. It returns an error
// if they do not fit together, or if the names of two stages, or of two states or
// two timers in one stage, would make them overwrite each other when saved.
func NewGraph(stages ...*Stage) (*Graph, error) {
	g := &Graph{stages: stages, writer: map[*Log]*Stage{}}
	for i, s := range stages {
		if slices.ContainsFunc(stages[:i], func(o *Stage) bool { return o.Name == s.Name }) {
			return nil, fmt.Errorf("two stages are named %s", s.Name)
		}
		if strings.Contains(s.Name, "/") {
			return nil, fmt.Errorf("stage %q has a slash in its name, so its saved state could not be found again", s.Name)
		}
		if s.nameClash != nil {
			return nil, fmt.Errorf("stage %s: %w", s.Name, s.nameClash)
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

// Writer returns the stage that writes a topic, or nil if the topic is one of the
// graph's inputs.
func (g *Graph) Writer(topic *Log) *Stage { return g.writer[topic] }
