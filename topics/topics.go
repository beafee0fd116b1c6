// Package topics declares each of needle's topics once.
package topics

import (
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

const (
	day = 24 * time.Hour
	// Inputs are kept for replay. The rest only has to outlast an outage of its
	// readers, since results live in the store.
	inputRetention   = 7 * day
	trafficRetention = 31 * day
	resultRetention  = 3 * day
)

// What ingest writes.
var (
	// Updates holds routes and session changes, partitioned by [Home].
	Updates = stream.NewTopic(stream.TopicConfig[*schemas.Update]{
		Name: "updates", Retention: inputRetention, Split: splitUpdate, Check: checkUpdate,
	})
	// Traffic holds traffic volumes, partitioned like Updates.
	Traffic = stream.NewTopic(stream.TopicConfig[*schemas.Traffic]{
		Name: "traffic", Retention: trafficRetention, Split: splitTraffic, Check: checkTraffic,
	})
)

// What stages pass to each other.
var (
	// Weights holds traffic volumes by routed prefix.
	Weights = result[*schemas.Traffic]("weights")
	// Census holds each partition's changes to the size of the table.
	Census = result[*schemas.Census]("census")
	// PartialBins holds each partition's share of the minute counters.
	PartialBins = result[*schemas.Bin]("partial_bins")
	// SessionChanges holds the states that sessions enter.
	SessionChanges = result[*schemas.SessionStatus]("session_changes")
	// LinkCounts holds each partition's changes to the routes on each AS link.
	LinkCounts = result[*schemas.LinkCounts]("link_counts")
	// Tallies holds each partition's route changes in a minute, by AS.
	Tallies = result[*schemas.Tally]("tallies")
	// Normals holds what the seismograph has learned, for saving as a profile.
	Normals = result[*schemas.Normal]("normals")
	// Mismatches holds inconsistencies as one partition sees them.
	Mismatches = result[*schemas.Inconsistency]("mismatches")
)

// What people read.
var (
	Events          = result[*schemas.Event]("events")
	Bins            = result[*schemas.Bin]("bins")
	Clusters        = result[*schemas.Cluster]("clusters")
	Incidents       = result[*schemas.Incident]("incidents")
	Flaps           = result[*schemas.Flap]("flaps")
	Sessions        = result[*schemas.SessionStatus]("sessions")
	Inconsistencies = result[*schemas.Inconsistency]("inconsistencies")
	Anomalies       = result[*schemas.Anomaly]("anomalies")
	Alerts          = result[*schemas.Alert]("alerts")
	PeerSummaries   = result[*schemas.PeerSummary]("peer_summaries")
	Impact          = result[*schemas.Impact]("impact")
	Quakes          = result[*schemas.Quake]("quakes")
)

// Results lists the topics that sinks store.
func Results() []*stream.Log {
	return []*stream.Log{
		Events.Log, Bins.Log, Clusters.Log, Incidents.Log, Flaps.Log, Sessions.Log, Inconsistencies.Log, PeerSummaries.Log,
		Alerts.Log, Anomalies.Log, BuddyVerdicts.Log, Impact.Log, Quakes.Log, Detours.Log,
	}
}

func result[M proto.Message](name string) stream.Topic[M] {
	return stream.NewTopic(stream.TopicConfig[M]{Name: name, Retention: resultRetention})
}
