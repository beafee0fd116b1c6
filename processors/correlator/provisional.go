package correlator

import (
	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// reportProvisional publishes a provisional cluster for pending events that are
// already significant together, so that an operator need not wait until their
// cluster is final.
func (c *correlator) reportProvisional() {
	for class := range classes {
		buckets := c.pending.weighedBuckets(class)
		if len(buckets) == 0 {
			continue
		}
		c.provisionalTimer.By(c.task.Now().Next(bucketWidth))
		if class.category() == schemas.Category_CATEGORY_UNCLASSIFIED {
			continue
		}
		// A window slides over the buckets, and units is the weight within it.
		var units uint64
		first := 0
		for last, b := range buckets {
			units += b.units
			for b.from.Sub(buckets[first].from) >= c.cfg.Window {
				units -= buckets[first].units
				first++
			}
			if c.meter.Share(units) >= c.cfg.Significant && !c.hasProvisional(class, buckets[first].from, b.from) {
				c.publishProvisional(class, buckets[first:last+1])
			}
		}
	}
}

// hasProvisional reports whether a provisional cluster of a class already starts
// within one window of the given span.
func (c *correlator) hasProvisional(class class, from, to stream.Time) bool {
	for _, p := range c.provisional.All() {
		start := stream.Time(p.Start)
		if classOf(p.Category, p.Transition) == class && from <= start.Add(c.cfg.Window) && start <= to.Add(c.cfg.Window) {
			return true
		}
	}
	return false
}

func (c *correlator) publishProvisional(class class, buckets []bucket) {
	report, _ := c.describe(c.pending.peek(class, buckets), true)
	c.provisional.Put(report.Id, report)
	c.publish(report)
}

// supersede marks as superseded the provisional clusters whose first event is in a
// final cluster, and publishes their new versions.
func (c *correlator) supersede(final *schemas.Cluster) {
	for id, p := range c.provisional.All() {
		if p.Category == final.Category && p.Transition == final.Transition && stream.Time(p.Start) <= stream.Time(final.Start).Add(c.cfg.Window) {
			retired := proto.CloneOf(p)
			retired.Version, retired.SupersededBy = p.Version+1, final.Id
			c.provisional.Delete(id)
			c.publish(retired)
		}
	}
}
