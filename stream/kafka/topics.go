package kafka

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/needle-bgp/needle/internal/base/wait"
	"github.com/needle-bgp/needle/stream"
)

const (
	defaultPartitions   = 8
	deadLetterRetention = 14 * 24 * time.Hour
)

// ErrWrongTopic is wrapped by the error for an existing topic that does not fit.
var ErrWrongTopic = errors.New("change the setting, delete the topic, or use another topic prefix")

func (c *Cluster) topic(log *stream.Log) string          { return c.name(log.Name) }
func (c *Cluster) stateTopic(stage *stream.Stage) string { return c.name("state", stage.Name) }
func (c *Cluster) sourcesTopic() string                  { return c.name("sources") }
func (c *Cluster) deadLetterTopic() string               { return c.name("dead_letters") }

func (c *Cluster) topics(logs []*stream.Log) []string {
	names := make([]string, len(logs))
	for i, log := range logs {
		names[i] = c.topic(log)
	}
	return names
}

// writers returns how many tasks write a topic. All of ingest counts as one.
//
// Each writer has Kafka partitions of its own, one for each task that reads the
// topic. A reader can then pause a writer that is far ahead of the others.
func (c *Cluster) writers(log *stream.Log) int {
	if stage := c.graph.Writer(log); stage != nil {
		return stage.Partitions(c.cfg.Partitions)
	}
	return 1
}

func (c *Cluster) partition(log *stream.Log, writer, reader int) int32 {
	return int32(writer*log.Partitions(c.cfg.Partitions) + reader)
}

// inputs lists the topics that ingest writes.
func (c *Cluster) inputs() []*stream.Log {
	var logs []*stream.Log
	for _, log := range c.graph.Topics() {
		if c.graph.Writer(log) == nil {
			logs = append(logs, log)
		}
	}
	return logs
}

type topicSpec struct {
	name       string
	partitions int
	// retention is zero for a compacted topic.
	retention time.Duration
}

func (c *Cluster) topicSpecs() []topicSpec {
	var specs []topicSpec
	for _, log := range c.graph.Topics() {
		specs = append(specs, topicSpec{c.topic(log), c.writers(log) * log.Partitions(c.cfg.Partitions), log.Retention})
	}
	for _, stage := range c.graph.Stages() {
		specs = append(specs, topicSpec{c.stateTopic(stage), stage.Partitions(c.cfg.Partitions), 0})
	}
	return append(specs, topicSpec{c.sourcesTopic(), 1, 0}, topicSpec{c.deadLetterTopic(), 1, deadLetterRetention})
}

func (s topicSpec) policy() string {
	if s.retention == 0 {
		return "compact"
	}
	return "delete"
}

func (s topicSpec) configs() map[string]*string {
	configs := map[string]*string{"cleanup.policy": new(s.policy()), "max.message.bytes": new("2097152")}
	if s.retention == 0 {
		// Only closed segments are compacted, so they bound the time to restore.
		configs["segment.bytes"], configs["segment.ms"] = new("67108864"), new("3600000")
	} else {
		configs["retention.ms"] = new(strconv.FormatInt(s.retention.Milliseconds(), 10))
	}
	return configs
}

func (c *Cluster) ensureTopics(ctx context.Context) error {
	existing, err := c.admin.ListTopics(ctx)
	if err != nil {
		return err
	}
	if c.cfg.Partitions == 0 {
		c.cfg.Partitions = cmp.Or(len(existing[c.topic(c.graph.Topics()[0])].Partitions), defaultPartitions)
	}
	var missing []topicSpec
	for _, spec := range c.topicSpecs() {
		if !existing.Has(spec.name) {
			missing = append(missing, spec)
		}
	}
	if err := c.checkTopics(ctx, existing); err != nil || missing == nil {
		return err
	}
	for _, spec := range missing {
		_, err := c.admin.CreateTopic(ctx, int32(spec.partitions), int16(cmp.Or(c.cfg.Replication, -1)), spec.configs(), spec.name)
		if err != nil && !errors.Is(err, kerr.TopicAlreadyExists) {
			return fmt.Errorf("creating topic %s: %w", spec.name, err)
		}
	}
	// Another process may have created some of them first, with other settings.
	if err := wait.For(ctx, 300*time.Millisecond); err != nil {
		return err
	}
	return c.ensureTopics(ctx)
}

func (c *Cluster) checkTopics(ctx context.Context, existing kadm.TopicDetails) error {
	var names []string
	policies := map[string]string{}
	for _, spec := range c.topicSpecs() {
		if !existing.Has(spec.name) {
			continue
		}
		if n := len(existing[spec.name].Partitions); n != spec.partitions {
			return permanent{fmt.Errorf("topic %s has %d partitions, but needs %d: %w", spec.name, n, spec.partitions, ErrWrongTopic)}
		}
		names, policies[spec.name] = append(names, spec.name), spec.policy()
	}
	if names == nil {
		return nil
	}
	described, err := c.admin.DescribeTopicConfigs(ctx, names...)
	if err != nil {
		return err
	}
	for _, topic := range described {
		if topic.Err != nil {
			return fmt.Errorf("describing topic %s: %w", topic.Name, topic.Err)
		}
		for _, config := range topic.Configs {
			if want := policies[topic.Name]; config.Key == "cleanup.policy" && config.MaybeValue() != want {
				return permanent{fmt.Errorf("topic %s has cleanup.policy %s, but needs %s: %w", topic.Name, config.MaybeValue(), want, ErrWrongTopic)}
			}
		}
	}
	return nil
}
