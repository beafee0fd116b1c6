package kafka

import (
	"context"
	"fmt"
	"hash/maphash"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/needle-bgp/needle/internal/base/prose"
	"github.com/needle-bgp/needle/internal/base/varint"
	"github.com/needle-bgp/needle/stream"
)

// A task's state is one partition of its stage's compacted topic. Every key but
// offsetsKey starts with a dataset and a slash.
const offsetsKey = "offsets"

func (t *task) store(key string, value []byte) {
	if t.stored.set(key, value) {
		t.send(&kgo.Record{Topic: t.cluster.stateTopic(t.stage), Partition: int32(t.partition), Key: []byte(key), Value: value})
	}
}

// storedSizes holds the size of each entry in the state topic, by the hash of its
// key.
type storedSizes struct {
	seed  maphash.Seed
	sizes map[uint64]uint32
	total int64
}

// set records a key's new value, and reports whether it needs to be written. The
// deletion of a key that was never stored does not.
func (s *storedSizes) set(key string, value []byte) bool {
	hash := maphash.String(s.seed, key)
	old, stored := s.sizes[hash]
	s.total -= int64(old)
	if value == nil {
		delete(s.sizes, hash)
		return stored
	}
	s.sizes[hash] = uint32(len(key) + len(value))
	s.total += int64(len(key) + len(value))
	return true
}

func (t *task) storeOffsets() {
	w := varint.Writer{formatVersion}
	for i, spec := range t.inputs.specs {
		w = writePartition(w, spec.partitionID).Int(t.checkpointed[i]).Int(t.committed[i])
	}
	t.store(offsetsKey, w)
}

func (t *task) loadOffsets(value []byte) error {
	n := len(t.inputs.specs)
	t.next, t.committed, t.checkpointed = make([]int64, n), make([]int64, n), make([]int64, n)
	if value == nil {
		return nil
	}
	r, err := openValue(value)
	if err != nil {
		return err
	}
	for r.More() {
		id, checkpointed, committed := readPartition(r), r.Int(), r.Int()
		if i, ok := t.inputs.index[id]; ok {
			t.next[i], t.checkpointed[i], t.committed[i] = checkpointed, checkpointed, committed
			if checkpointed < committed {
				t.behind++
			}
		}
	}
	return r.Err()
}

// restore loads the task's state. Its producer must have fenced the last owner.
func (t *task) restore(ctx context.Context) error {
	began := time.Now()
	saved, err := t.cluster.readState(ctx, t.stage, t.partition, t.name)
	if err != nil {
		return err
	}
	t.stored = storedSizes{seed: maphash.MakeSeed(), sizes: make(map[uint64]uint32, len(saved))}
	byDataset := map[string]map[string][]byte{}
	for key, value := range saved {
		t.stored.set(key, value)
		if name, rest, ok := strings.Cut(key, "/"); ok {
			if byDataset[name] == nil {
				byDataset[name] = map[string][]byte{}
			}
			byDataset[name][rest] = value
		}
	}
	err = t.loadOffsets(saved[offsetsKey])
	for name, values := range byDataset {
		d := t.newDataset(name)
		if err == nil {
			err = d.inbox.load(t.inputs.index, values)
		}
		if err == nil {
			err = d.instance.Restore(values)
		}
	}
	if err != nil {
		return permanent{fmt.Errorf("restoring %s partition %d: %w", t.cluster.stateTopic(t.stage), t.partition, err)}
	}
	took := time.Since(began)
	t.cluster.metrics.restore.WithLabelValues(t.name).Set(took.Seconds())
	t.cluster.log.Info("task is running", "task", t.name, "restored_keys", len(saved), "restored_bytes", t.stored.total,
		"past_checkpoint", t.replaying(), "took", took.Round(time.Millisecond))
	return t.checkRetention(ctx)
}

// checkRetention warns if input was deleted before the task had read it.
func (t *task) checkRetention(ctx context.Context) error {
	ranges, err := t.cluster.offsetRanges(ctx, t.cluster.topics(t.stage.Inputs())...)
	if err != nil {
		return err
	}
	for i, spec := range t.inputs.specs {
		start := ranges[spec.partitionID].start
		if t.committed[i] == 0 || start <= t.next[i] {
			continue
		}
		t.cluster.metrics.errors.WithLabelValues("retention").Inc()
		t.cluster.log.Error("input expired before it was processed, so results will have a gap",
			"topic", spec.topic, "partition", spec.partition, "lost_records", start-t.next[i])
		if t.next[i] < t.committed[i] && start >= t.committed[i] {
			t.behind--
		}
		t.next[i] = start
	}
	return nil
}

// purge deletes the stored keys of the datasets that have been forgotten. Only
// the topic knows what they are.
func (t *task) purge() error {
	for _, d := range t.datasets {
		if !d.forgotten {
			continue
		}
		saved, err := t.cluster.readState(t.produceCtx, t.stage, t.partition, t.name)
		if err != nil {
			return err
		}
		for key := range saved {
			if short, ours := strings.CutPrefix(key, d.name+"/"); ours && !strings.HasPrefix(short, "#") {
				d.obsolete = append(d.obsolete, short)
			}
		}
		d.forgotten = false
		t.cluster.health.recovered(t.name)
	}
	return nil
}

// readState returns the latest value of each key of a task's state.
func (c *Cluster) readState(ctx context.Context, stage *stream.Stage, partition int, task string) (map[string][]byte, error) {
	id := partitionID{c.stateTopic(stage), int32(partition)}
	ranges, err := c.offsetRanges(ctx, id.topic)
	if err != nil {
		return nil, err
	}
	start, end := ranges[id].start, ranges[id].end
	client, err := c.client()
	if err != nil {
		return nil, err
	}
	defer client.Close()
	consumeFrom(client, position{id, start})
	saved := map[string][]byte{}
	told := time.Now()
	_, err = readTo(ctx, client, start, end, func(r *kgo.Record) {
		if r.Value == nil {
			delete(saved, string(r.Key))
		} else {
			// A copy, or one live value would keep its whole batch in memory.
			saved[string(r.Key)] = append(saved[string(r.Key)][:0], r.Value...)
		}
		if r.Offset%1024 == 0 && time.Since(told) > 2*time.Second {
			told = time.Now()
			done := prose.Percent(float64(r.Offset-start) / float64(end-start))
			c.health.busy(task, "restoring, "+done+" read")
			c.log.Info("restoring state", "task", task, "read", done, "keys", len(saved))
		}
	})
	return saved, err
}
