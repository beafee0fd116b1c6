package kafka

import (
	"slices"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/needle-bgp/needle/stream"
)

// maxBuffered is how much of one partition may wait for the watermark before
// its fetching pauses.
const maxBuffered = 8 << 20

// inputSet is the Kafka partitions that one task, or one replay, reads in time
// order.
type inputSet struct {
	specs  []*inputPartition
	index  map[partitionID]int
	paused []bool
}

// newInputSet lists the partitions of some topics that go to the given readers.
func (c *Cluster) newInputSet(logs []*stream.Log, readers ...int) *inputSet {
	in := &inputSet{index: map[partitionID]int{}}
	for input, log := range logs {
		for writer := range c.writers(log) {
			for _, reader := range readers {
				if reader >= log.Partitions(c.cfg.Partitions) {
					continue
				}
				id := partitionID{c.topic(log), c.partition(log, writer, reader)}
				in.index[id] = len(in.specs)
				in.specs = append(in.specs, &inputPartition{partitionID: id, log: log, input: input})
			}
		}
	}
	in.paused = make([]bool, len(in.specs))
	return in
}

// throttle pauses the partitions that are far ahead of the others, and returns
// the bytes buffered. It never pauses one that some inbox with a backlog may be
// waiting for, so it cannot deadlock.
func (in *inputSet) throttle(client *kgo.Client, inboxes []*inbox) (total int) {
	backlogged := slices.DeleteFunc(slices.Clone(inboxes), func(box *inbox) bool {
		return !slices.ContainsFunc(box.partitions, func(f *partitionBuffer) bool { return f.buffered > frameSize })
	})
	for i, spec := range in.specs {
		buffered := 0
		for _, box := range inboxes {
			buffered += box.partitions[i].buffered
		}
		total += buffered
		pause := buffered > maxBuffered && !slices.ContainsFunc(backlogged, func(box *inbox) bool { return box.mayBeWaitingFor(box.partitions[i]) })
		if pause && !in.paused[i] {
			client.PauseFetchPartitions(spec.asSet())
		} else if !pause && in.paused[i] {
			client.ResumeFetchPartitions(spec.asSet())
		}
		in.paused[i] = pause
	}
	return total
}
