package kafka

import (
	"context"
	"crypto/rand"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/schemas"
)

// sourceTimeout bounds how long a killed source's open transaction can hold up
// readers, if the source is not run again.
const sourceTimeout = 30 * time.Second

// registry is a copy of the sources topic, with a producer that can add to it. The
// key "DATASET" holds a dataset's epoch, and "DATASET/SOURCE/INPUT" holds how far
// a source has published an input.
type registry struct {
	*producer
	cluster *Cluster
	next    int64
	entries map[string]entry
}

type entry struct {
	*schemas.Progress
	// written is when the entry was written, by the writer's wall clock.
	written time.Time
}

func (c *Cluster) openRegistry(ctx context.Context, id string) (*registry, error) {
	p, err := c.newProducer(ctx, id, sourceTimeout)
	if err != nil {
		return nil, err
	}
	r := &registry{producer: p, cluster: c, entries: map[string]entry{}}
	consumeFrom(p.Client, position{partitionID: partitionID{topic: c.sourcesTopic()}})
	if err := r.sync(ctx); err != nil {
		p.Close()
		return nil, err
	}
	return r, nil
}

// sync reads all that has been committed so far.
func (r *registry) sync(ctx context.Context) error {
	id := partitionID{topic: r.cluster.sourcesTopic()}
	ranges, err := r.cluster.offsetRanges(ctx, id.topic)
	if err == nil {
		r.next, err = readTo(ctx, r.Client, r.next, ranges[id].end, r.take)
	}
	return err
}

// readAvailable reads the entries that have already arrived, without waiting.
func (r *registry) readAvailable(ctx context.Context) error {
	records, err := poll(ctx, r.Client, time.Millisecond)
	for _, record := range records {
		if r.next = record.Offset + 1; !record.Attrs.IsControl() {
			r.take(record)
		}
	}
	return err
}

func (r *registry) take(record *kgo.Record) {
	progress := &schemas.Progress{}
	if record.Value == nil || proto.Unmarshal(record.Value, progress) != nil {
		delete(r.entries, string(record.Key))
	} else {
		r.entries[string(record.Key)] = entry{progress, record.Timestamp}
	}
}

// progressRecord makes a Kafka record that sets a key, or deletes it if progress is nil.
func (c *Cluster) progressRecord(key string, progress *schemas.Progress) *kgo.Record {
	r := &kgo.Record{Topic: c.sourcesTopic(), Key: []byte(key)}
	if progress != nil {
		progress.Version = formatVersion
		r.Value, _ = proto.Marshal(progress) // its text is ours
	}
	return r
}

func (r *registry) epoch(dataset string) uint64 { return r.entries[dataset].GetEpoch() }

// sources returns the latest entry of each source in a dataset's current epoch.
func (r *registry) sources(dataset string) map[string]entry {
	sources := map[string]entry{}
	for key, e := range r.entries {
		if parts := strings.Split(key, "/"); len(parts) == 3 && parts[0] == dataset && e.Epoch == r.epoch(dataset) && !e.written.Before(sources[parts[1]].written) {
			sources[parts[1]] = e
		}
	}
	return sources
}

// endEpoch tells every input partition that a dataset's epoch is over. Sources
// that do so at once name the same epoch, so it ends only once.
func (r *registry) endEpoch(ctx context.Context, dataset, writer string, signal schemas.Signal) error {
	c := r.cluster
	out := c.newOutbox(dataset, writer, 0, c.inputs(), func(record *kgo.Record) { r.send(ctx, record) })
	out.header.Epoch = r.epoch(dataset)
	for key, e := range r.entries {
		if strings.HasPrefix(key, dataset+"/") && e.Epoch == out.header.Epoch {
			out.header.Ended = max(out.header.Ended, e.Watermark)
		}
	}
	out.flush(0, signal)
	next := &schemas.Progress{Epoch: out.header.Epoch + 1, FirstEpoch: r.entries[dataset].GetFirstEpoch()}
	if signal == schemas.Signal_SIGNAL_FORGET {
		next.FirstEpoch = next.Epoch
	}
	r.send(ctx, c.progressRecord(dataset, next))
	return r.commit(ctx)
}

func (c *Cluster) withRegistry(ctx context.Context, use func(*registry) error) error {
	return c.retry(ctx, brokers, func() error {
		r, err := c.openRegistry(ctx, c.name("admin", rand.Text()))
		if err != nil {
			return err
		}
		defer r.Close()
		return use(r)
	})
}

// Datasets returns the sources that have published to each dataset.
func (c *Cluster) Datasets(ctx context.Context) (map[string][]string, error) {
	datasets := map[string][]string{}
	err := c.withRegistry(ctx, func(r *registry) error {
		for _, key := range slices.Sorted(maps.Keys(r.entries)) {
			if parts := strings.Split(key, "/"); len(parts) == 3 && !slices.Contains(datasets[parts[0]], parts[1]) {
				datasets[parts[0]] = append(datasets[parts[0]], parts[1])
			}
		}
		return nil
	})
	return datasets, err
}

// Forget has the workers throw a dataset's state away, and lets its input be
// published again. It refuses while a source is publishing to the dataset.
func (c *Cluster) Forget(ctx context.Context, dataset string) error {
	if c.joined() {
		return errJoined
	}
	return c.withRegistry(ctx, func(r *registry) error {
		for name, e := range r.sources(dataset) {
			if !e.Left && time.Since(e.written) < c.cfg.Silence {
				return permanent{fmt.Errorf("source %s is publishing to dataset %s: stop it first", name, dataset)}
			}
		}
		known := false
		for key := range r.entries {
			if strings.HasPrefix(key, dataset+"/") {
				known = true
				r.send(ctx, c.progressRecord(key, nil))
			}
		}
		if !known {
			return nil
		}
		return r.endEpoch(ctx, dataset, "admin", schemas.Signal_SIGNAL_FORGET)
	})
}
