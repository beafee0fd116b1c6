package kafka

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
)

// Watch keeps the lag metrics and [Cluster.Ready] up to date until ctx ends.
// Clients wait quietly for absent brokers, so this is what reports them.
func (c *Cluster) Watch(ctx context.Context) {
	for sleep(ctx, 2*time.Second) == nil {
		if _, err := c.lag(ctx); err == nil {
			c.health.recovered(brokers)
		} else if ctx.Err() == nil {
			c.health.failed(brokers, err)
		}
	}
}

// backlog is how far one consumer group is behind on one partition.
type backlog struct {
	group, topic string
	records      int64
}

// lag returns the worst backlog among this system's groups that have members.
// Kafka holds the input of a consumer that is not running, so nothing need wait
// for that one.
func (c *Cluster) lag(ctx context.Context) (worst backlog, _ error) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	groups, err := c.admin.ListGroups(ctx)
	if err != nil {
		return worst, fmt.Errorf("no broker answers: %w", err)
	}
	var names []string
	for _, spec := range c.topicSpecs() {
		names = append(names, spec.name)
	}
	ends, err := c.admin.ListEndOffsets(ctx, names...)
	if err != nil {
		return worst, err
	}
	c.metrics.lag.Reset()
	for name, group := range groups {
		if !strings.HasPrefix(name, c.name("")) || group.State == "Empty" || group.State == "Dead" {
			continue
		}
		committed, err := c.admin.FetchOffsets(ctx, name)
		if err != nil {
			return worst, err
		}
		committed.Each(func(o kadm.OffsetResponse) {
			if end, ok := ends.Lookup(o.Topic, o.Partition); ok {
				behind := max(0, end.Offset-o.At)
				c.metrics.lag.WithLabelValues(name, o.Topic).Add(float64(behind))
				if behind > worst.records {
					worst = backlog{name, o.Topic, behind}
				}
			}
		})
	}
	return worst, nil
}
