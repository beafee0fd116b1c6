// Package alerts weighs the evidence from every other analysis, and raises one
// alert for each problem.
//
// An anomaly becomes a claim about one suspect (claim.go), whose clues add up to a
// confidence (weigh.go). The severity follows from that and from what is at stake
// (assess.go). Claims about one AS share an alert (routes.go and groups.go), and the
// register opens, updates and resolves it. What is known of ASes comes from
// reference data and from the links that routes have crossed (links.go).
package alerts

import (
	"cmp"

	"github.com/needle-bgp/needle/internal/refdata"
	"github.com/needle-bgp/needle/processors/correlator"
	"github.com/needle-bgp/needle/processors/internal/meter"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

const (
	info     = schemas.Severity_SEVERITY_INFO
	warning  = schemas.Severity_SEVERITY_WARNING
	critical = schemas.Severity_SEVERITY_CRITICAL
)

// Knowing gives the processor of [New] the reference data that holds until some is
// published. It must come before it in their stage.
func Knowing(defaults refdata.Data) stream.Processor {
	return func(t *stream.Task) { refdata.FollowRelayed(t, defaults) }
}

// New returns the processor that writes alerts.
func New(cfg Config, clusters correlator.Config) stream.Processor {
	levels, defaults := &cfg.Confidence, DefaultConfig().Confidence
	levels.Watched, levels.Unwatched = cmp.Or(levels.Watched, defaults.Watched), cmp.Or(levels.Unwatched, defaults.Unwatched)
	levels.Critical = cmp.Or(levels.Critical, defaults.Critical)
	return func(t *stream.Task) {
		weights := meter.Of(t)
		weights.MinPrefixes, weights.Window = clusters.MinTable, clusters.FlowWindow
		alerts, links := newRegister(t, cfg.Settle), learnLinks(t, refdata.FollowRelayed(t, refdata.Data{}))
		judgeRoutes(t, cfg, alerts, weights, watchTransit(t, cfg, alerts, links))
		relayReports(t, alerts)
		watchFeeds(t, cfg, alerts)
	}
}
