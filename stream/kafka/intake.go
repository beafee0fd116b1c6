package kafka

import (
	"slices"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/needle-bgp/needle/stream"
)

// maxBuffered is how much of one partition may wait for the watermark before
// its fetching pauses.
const maxBuffered = 8 << 20

// intake is the partitions that one consumer reads in time order.
type intake struct {
	specs  []*feedSpec
	index  map[partitionID]int
	paused []bool
}

// newIntake lists the partitions of some topics that go to the given readers.
func (c *Cluster) newIntake(logs []*stream.Log, readers ...int) *intake {
	in := &intake{index: map[partitionID]int{}}
	for input, log := range logs {
		for writer := range c.writers(log) {
			for _, reader := range readers {
				id := partitionID{c.topic(log), c.partition(log, writer, reader)}
				in.index[id] = len(in.specs)
				in.specs = append(in.specs, &feedSpec{partitionID: id, log: log, input: input})
			}
		}
	}
	in.paused = make([]bool, len(in.specs))
	return in
}

// throttle pauses the partitions that are far ahead of the others, and returns
// the bytes buffered. It never pauses one that some inbox with a backlog may be
// waiting for, so it cannot deadlock.
func (in *intake) throttle(client *kgo.Client, inboxes []*inbox) (total int) {
	backlogged := slices.DeleteFunc(slices.Clone(inboxes), func(box *inbox) bool {
		return !slices.ContainsFunc(box.feeds, func(f *feed) bool { return f.buffered > frameSize })
	})
	for i, spec := range in.specs {
		buffered := 0
		for _, box := range inboxes {
			buffered += box.feeds[i].buffered
		}
		total += buffered
		pause := buffered > maxBuffered && !slices.ContainsFunc(backlogged, func(box *inbox) bool { return box.starved(box.feeds[i]) })
		if pause && !in.paused[i] {
			client.PauseFetchPartitions(spec.asSet())
		} else if !pause && in.paused[i] {
			client.ResumeFetchPartitions(spec.asSet())
		}
		in.paused[i] = pause
	}
	return total
}
