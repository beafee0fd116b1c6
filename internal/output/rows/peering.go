package rows

import (
	"cmp"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/topics"
)

type (
	status        = *schemas.SessionStatus
	inconsistency = *schemas.Inconsistency
	peerSummary   = *schemas.PeerSummary
	place         = *schemas.Place
	shortfall     = *schemas.Shortfall
)

var sessions = &definition[status]{
	table:  "sessions",
	topics: from(topics.Sessions),
	columns: slices.Concat(
		session(status.GetSession),
		group(
			number("version", status.GetVersion),
			instant("time", status.GetTime),
			number("local_as", via(status.GetSession, (*schemas.Session).GetLocalAs)),
			enum("state", status.GetState),
			instant("since", status.GetSince),
			text("reason", status.GetReason),
			flag("baseline", status.GetBaseline),
			number("prefixes", status.GetPrefixes),
			optionalInstant("last_update", status.GetLastUpdate),
			nested("statistics", statistics, group(
				text("name", func(s statistic) string { return s.name }),
				number("value", func(s statistic) uint64 { return s.value }))),
		),
	),
	revision: func(s status) revision { return revision{id: s.Session.Key(), version: uint32(s.Version), open: true} },
}

type statistic struct {
	name  string
	value uint64
}

func statistics(s status) (list []statistic) {
	for _, name := range slices.Sorted(maps.Keys(s.Statistics)) {
		list = append(list, statistic{name, s.Statistics[name]})
	}
	return list
}

var sessionLog = &definition[status]{
	table:  "session_log",
	topics: from(topics.Sessions),
	columns: slices.Concat(
		group(instant("time", status.GetTime)),
		session(status.GetSession),
		group(number("version", status.GetVersion), enum("state", status.GetState), text("reason", status.GetReason)),
	),
	rows: func() splitter[status] {
		return func(_ int64, record proto.Message, yield func(status)) {
			if s, ok := record.(status); ok && s.Changed {
				yield(s)
			}
		}
	},
}

var inconsistencies = &definition[inconsistency]{
	table:  "inconsistencies",
	topics: from(topics.Inconsistencies),
	columns: slices.Concat(
		group(
			text("id", inconsistency.GetId),
			number("version", inconsistency.GetVersion),
			text("prefix", inconsistency.GetPrefix),
			number("peer_as", inconsistency.GetPeerAs),
			enum("method", inconsistency.GetMethod),
			enum("reason", inconsistency.GetReason),
			instant("start", inconsistency.GetStart),
			optionalInstant("end", inconsistency.GetEnd),
			flag("open", inconsistency.GetOpen),
			fraction("weight", inconsistency.GetWeight),
		),
		location("best_", inconsistency.GetBest),
		group(
			text("best_path", via(inconsistency.GetBest, place.GetPath)),
			nested("worse", inconsistency.GetWorse, location("", identity[place]),
				group(enum("reason", place.GetReason), text("path", place.GetPath), number("med", place.GetMed))),
			text("summary", inconsistency.GetSummary),
		),
	),
	revision: revisionOf[inconsistency],
}

var peerSummaries = &definition[peerSummary]{
	table:  "peer_summaries",
	topics: from(topics.PeerSummaries),
	columns: group(
		text("id", peerSummary.GetId),
		number("version", peerSummary.GetVersion),
		number("peer_as", peerSummary.GetPeerAs),
		instant("start", peerSummary.GetStart),
		instant("end", peerSummary.GetEnd),
		flag("open", peerSummary.GetOpen),
		number("prefixes", peerSummary.GetPrefixes),
		fraction("weight", peerSummary.GetWeight),
		enum("basis", peerSummary.GetBasis),
		nested("shortfalls", peerSummary.GetShortfalls, location("", shortfall.GetPlace),
			group(enum("reason", via(shortfall.GetPlace, place.GetReason)), number("prefixes", shortfall.GetPrefixes))),
		texts("sample_prefixes", peerSummary.GetSamplePrefixes),
		text("summary", peerSummary.GetSummary),
	),
	revision: revisionOf[peerSummary],
}

func location[R any](prefix string, get func(R) place) []column[R] {
	return group(
		text(prefix+"router", func(row R) string { return cmp.Or(get(row).GetRouter().GetName(), get(row).GetRouter().GetAddress()) }),
		text(prefix+"session", func(row R) string { return get(row).GetNeighbour().GetAddress() }),
	)
}
