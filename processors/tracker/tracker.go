// Package tracker holds the routing table and turns updates into classified
// events: the RouteTracker and EventClassifier of Wu, Mao, Rexford and Wang,
// "Finding a Needle in a Haystack" (NSDI 2005), sections 4 and 5.
package tracker

import (
	"github.com/needle-bgp/needle/internal/rib"
	"github.com/needle-bgp/needle/stream"
)

// Reader is an analysis that needs the routing table, and so runs in the
// tracker's stage.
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
		matchTraffic(t, table)
	}
}
