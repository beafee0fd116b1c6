package kafka

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/needle-bgp/needle/internal/base/wait"
)

// Watch keeps the lag metrics and [Cluster.Ready] up to date until ctx ends.
// Clients wait quietly for absent brokers, so this is what reports them.
func (c *Cluster) Watch(ctx context.Context) {
	for wait.For(ctx, 2*time.Second) == nil {
		if _, err := c.lag(ctx); err == nil {
			c.health.recovered(brokers)
		} else if ctx.Err() == nil {
			c.health.failed(brokers, fmt.Errorf("asking the brokers for consumer lag: %w", err))
		}
	}
}

// backlog is how far one consumer group is behind on one partition.
type backlog struct {
	group, topic string
	records      int64
}

// lag returns the worst backlog among the graph's consumer groups that have
// members. Groups without members are left out: Kafka keeps their input, so a
// source need not wait for them.
func (c *Cluster) lag(ctx context.Context) (worst backlog, _ error) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	readers, err := c.readers(ctx)
	if err != nil {
		return worst, fmt.Errorf("listing consumer groups: %w", err)
	}
	ranges, err := c.offsetRanges(ctx, c.topics(c.graph.Topics())...)
	if err != nil {
		return worst, err
	}
	totals := map[[2]string]int64{}
	for group, topics := range readers {
		committed, err := c.admin.FetchOffsets(ctx, group)
		if err != nil {
			return worst, fmt.Errorf("reading the offsets of group %s: %w", group, err)
		}
		for id, held := range ranges {
			if !slices.Contains(topics, id.topic) {
				continue
			}
			behind := max(0, held.end-max(held.start, committed[id.topic][id.partition].At))
			totals[[2]string{group, id.topic}] += behind
			if behind > worst.records {
				worst = backlog{group, id.topic, behind}
			}
		}
	}
	c.metrics.lag.Reset()
	for labels, total := range totals {
		c.metrics.lag.WithLabelValues(labels[:]...).Set(float64(total))
	}
	return worst, nil
}

// readers returns the topics that each running group reads. Its offsets cannot
// tell: it has none before its first commit, and keeps those of topics that it
// has given up.
func (c *Cluster) readers(ctx context.Context) (map[string][]string, error) {
	listed, err := c.admin.ListGroups(ctx)
	names := slices.DeleteFunc(listed.Groups(), func(name string) bool { return !strings.HasPrefix(name, c.name()) })
	if err != nil || len(names) == 0 {
		return nil, err
	}
	groups, err := c.admin.DescribeGroups(ctx, names...)
	readers := map[string][]string{}
	for name, group := range groups {
		if len(group.Members) > 0 {
			readers[name] = group.JoinTopics()
		}
	}
	for _, stage := range c.graph.Stages() {
		if _, running := readers[c.name(stage.Name)]; running {
			readers[c.name(stage.Name)] = c.topics(stage.Inputs())
		}
	}
	return readers, err
}
