package rows

import (
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

type (
	outage = *schemas.Outage
	repair = *schemas.Repair
)

// needle repair writes its rows straight to the store, so these two topics never
// exist on Kafka. They only tell a sink which table a record is for.
var (
	Outages = stream.NewTopic(stream.TopicConfig[outage]{Name: "outages"})
	Repairs = stream.NewTopic(stream.TopicConfig[repair]{Name: "repairs"})
)

var outages = &definition[outage]{
	table:  "outages",
	topics: from(Outages),
	columns: group(
		text("id", outage.GetId),
		number("version", outage.GetVersion),
		text("agent", outage.GetAgent),
		text("target", outage.GetTarget),
		text("prefix", outage.GetPrefix),
		instant("start", outage.GetStart),
		optionalInstant("end", outage.GetEnd),
		flag("open", outage.GetOpen),
		text("extent", outage.GetExtent),
		text("direction", outage.GetDirection),
		number("blamed_as", outage.GetBlamedAs),
		numbers("link", outage.GetLink),
		number("traceroute_as", outage.GetTracerouteAs),
		numbers("failing_path", outage.GetFailingPath),
		numbers("working_path", outage.GetWorkingPath),
		number("probes", outage.GetProbes),
		texts("evidence", outage.GetEvidence),
		texts("undetermined", outage.GetUndetermined),
		text("plan", outage.GetPlan),
	),
	revision: revisionOf[outage],
}

var repairs = &definition[repair]{
	table:  "repairs",
	topics: from(Repairs),
	columns: group(
		text("id", repair.GetId),
		instant("time", repair.GetTime),
		text("action", repair.GetAction),
		text("outage", repair.GetOutage),
		text("prefix", repair.GetPrefix),
		number("poisoned_as", repair.GetPoisonedAs),
		numbers("path", repair.GetPath),
		numbers("providers", repair.GetProviders),
		numbers("cut_off", repair.GetCutOff),
		text("approved_by", repair.GetApprovedBy),
		optionalInstant("until", repair.GetUntil),
		number("feeds", repair.GetFeeds),
		fraction("convergence", repair.GetConvergence),
		text("reason", repair.GetReason),
	),
}
