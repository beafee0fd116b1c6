// Package correlator groups events into clusters, weighs them and names their
// causes: the EventCorrelator of Wu, Mao, Rexford and Wang, "Finding a Needle in
// a Haystack" (NSDI 2005), section 6.2. It hands what it finds to package
// incident.
package correlator

import (
	"time"

	"github.com/needle-bgp/needle/internal/base/prefetch"
	"github.com/needle-bgp/needle/processors/incident"
	"github.com/needle-bgp/needle/processors/internal/cause"
	"github.com/needle-bgp/needle/processors/internal/census"
	"github.com/needle-bgp/needle/processors/internal/meter"
	"github.com/needle-bgp/needle/processors/tracker"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

type correlator struct {
	cfg Config
	// settle is how long after its first event a cluster's last one may end.
	settle    time.Duration
	task      *stream.Task
	meter     *meter.Meter
	analyst   *cause.Analyst
	incidents *incident.Joiner
	transfers *transfers
	publish   func(*schemas.Cluster)

	pending     *pending
	provisional *stream.Table[string, *schemas.Cluster]
	closing     *stream.Timer
	previewing  *stream.Timer
}

// New returns the processor that reads events and writes clusters and incidents.
func New(cfg Config, events tracker.Config, incidents incident.Config) stream.Processor {
	return func(t *stream.Task) {
		c := &correlator{cfg: cfg, settle: cfg.Window + events.Convergence, task: t, publish: stream.To(t, topics.Clusters)}
		memory := c.settle + 2*time.Minute
		counts := census.Of(t, memory)
		c.meter = meter.Of(t)
		c.meter.MinPrefixes, c.meter.Window = cfg.MinTable, cfg.FlowWindow
		c.analyst = &cause.Analyst{
			Census: counts, Meter: c.meter,
			Notable: cfg.Significant / 10, ResetShare: cfg.ResetShare, ResetPrefixes: cfg.ResetPrefixes,
		}
		c.transfers = watchTransfers(t, memory)
		c.pending = newPending(t, c.meter)
		c.provisional = stream.NewTable[string, *schemas.Cluster](t, "provisional")
		c.closing = t.Timer("clusters", c.closeDue)
		c.previewing = t.Timer("provisional", c.preview)
		c.incidents = incident.New(t, incidents, c.meter, cfg.Significant)
		stream.On(t, topics.Events, c.add)
		stream.Soon(t, topics.Events, func(events []*schemas.Event) {
			for _, e := range events {
				prefetch.Value(e)
			}
		})
	}
}

func (c *correlator) add(e *schemas.Event) {
	c.pending.add(e)
	c.closing.By(c.finalAt(stream.Time(e.Start)))
	c.previewing.By(c.task.Now().Next(bucketWidth))
}

// finalAt returns when a cluster is settled. Events arrive as they end, so by
// then every event that could be its first, or belong to it, has arrived.
func (c *correlator) finalAt(start stream.Time) stream.Time { return start.Add(c.settle).After() }

func (c *correlator) closeDue() {
	for class := range classes {
		for start, ok := c.pending.earliest(class); ok; start, ok = c.pending.earliest(class) {
			if c.finalAt(start) > c.task.Now() {
				c.closing.By(c.finalAt(start))
				break
			}
			c.close(c.pending.take(class, start.Add(c.cfg.Window)))
		}
	}
}

func (c *correlator) close(events []*schemas.Event) {
	cluster, parts := c.describe(events, false)
	for _, part := range parts {
		cluster.Incidents = appendNew(cluster.Incidents, c.incidents.Join(cluster.Id, part))
	}
	c.publish(cluster)
	c.supersede(cluster)
}
