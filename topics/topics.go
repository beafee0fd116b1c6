// Package topics declares needle's topics: the name, record type and retention of
// each, how its records are partitioned, and which records it refuses.
//
// Stages talk to each other only through topics, which are Kafka topics in a
// cluster and queues in a single process. The input topics hold what comes from
// outside, and all results can be computed again from them. Intermediate topics
// carry data from one stage to the next. The topics in [Results] are stored in
// result tables, for people to read. Routes are partitioned by prefix, as [Home]
// describes.
package topics

import (
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

const (
	day = 24 * time.Hour
	// Inputs are kept so that they can be replayed. Other topics only have to
	// outlast an outage of their readers, since results live in the store.
	inputRetention   = 7 * day
	trafficRetention = 31 * day
	resultRetention  = 3 * day
)

// These are input topics, which the ingest role writes.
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

// These are intermediate topics, which stages pass to each other.
var (
	// Weights holds traffic volumes by routed prefix, as the tracker has matched
	// them.
	Weights = result[*schemas.Traffic]("weights")
	// Census holds the changes to each partition's prefix counts, minute by minute.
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
	// Mismatches holds a peer's inconsistent announcements as one partition sees
	// them, before they are confirmed as Inconsistencies.
	Mismatches = result[*schemas.Inconsistency]("mismatches")
)

// These topics hold results, which people read.
var (
	// Events holds each prefix's bursts of updates, classified by their effect.
	Events = result[*schemas.Event]("events")
	// Bins holds the update counters of each session and minute.
	Bins = result[*schemas.Bin]("bins")
	// Clusters holds groups of similar events that started together.
	Clusters = result[*schemas.Cluster]("clusters")
	// Incidents holds the clusters that had one cause, joined into one report.
	Incidents = result[*schemas.Incident]("incidents")
	// Flaps holds the prefixes that do not settle.
	Flaps = result[*schemas.Flap]("flaps")
	// Sessions holds each session's state and number of prefixes.
	Sessions = result[*schemas.SessionStatus]("sessions")
	// Inconsistencies holds the peers that announce a prefix better in some places
	// than in others.
	Inconsistencies = result[*schemas.Inconsistency]("inconsistencies")
	// Anomalies holds suspicious routes, as evidence for Alerts.
	Anomalies = result[*schemas.Anomaly]("anomalies")
	// Alerts holds the problems that an operator is told of.
	Alerts = result[*schemas.Alert]("alerts")
	// PeerSummaries sums up the Inconsistencies of each peer.
	PeerSummaries = result[*schemas.PeerSummary]("peer_summaries")
	// Impact holds the seismograph's measure of how far routing is from normal.
	Impact = result[*schemas.Impact]("impact")
	// Quakes holds the periods in which Impact was high.
	Quakes = result[*schemas.Quake]("quakes")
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
