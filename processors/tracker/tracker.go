// Package tracker holds the RIB and turns updates into classified events. It is
// the RouteTracker and EventClassifier of Wu, Mao, Rexford and Wang, "Finding a
// Needle in a Haystack" (NSDI 2005), sections 4 and 5.
//
// An event is all the updates for one prefix, from all routers, until the prefix
// has been stable for [Config.Timeout] or [Config.Convergence] has passed. When it
// ends, the tracker compares the prefix's route vector, which is every router's
// best route, with the one from before the event. The difference gives the event a
// category, which says whose egress changed, and a transition, which says whether
// the routes got better or worse.
//
// The tracker is partitioned by prefix. So that later stages can see the whole
// network, each partition also publishes a census of its prefix counts every
// minute, and the traffic that its prefixes carry.
package tracker

import (
	"github.com/needle-bgp/needle/internal/rib"
	"github.com/needle-bgp/needle/stream"
)

// Reader sets up an analysis that needs the RIB, and so runs in the tracker's
// stage. It is called once for each partition.
type Reader func(*stream.Task, *rib.Table)

// New returns the processor that reads updates and traffic, and writes events,
// the census and weights.
func New(cfg Config, network Network, readers ...Reader) stream.Processor {
	return func(t *stream.Task) {
		table := rib.New(t, network.forTable(cfg))
		groupEvents(t, table, cfg)
		takeCensus(t, table)
		for _, read := range readers {
			read(t, table)
		}
		table.Start()
		table.ForgetAfter(cfg.ForgetAfter)
		matchTraffic(t, table)
	}
}
