package rows

import (
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/topics"
)

type (
	alert   = *schemas.Alert
	anomaly = *schemas.Anomaly
)

var alerts = &definition[alert]{
	table:  "alerts",
	topics: from(topics.Alerts),
	columns: group(
		text("id", alert.GetId),
		number("version", alert.GetVersion),
		enum("kind", alert.GetKind),
		text("prefix", alert.GetPrefix),
		text("state", alert.State),
		enum("severity", alert.GetSeverity),
		instant("start", alert.GetStart),
		instant("raised", alert.GetRaised),
		optionalInstant("end", alert.GetEnd),
		numbers("suspects", alert.GetSuspects),
		text("summary", alert.GetSummary),
		texts("evidence", alert.GetEvidence),
		number("monitors", alert.GetMonitors),
		number("all_monitors", alert.GetAllMonitors),
		number("prefixes", alert.GetPrefixes),
		fraction("weight", alert.GetWeight),
		texts("sample_paths", alert.GetSamplePaths),
		texts("sample_prefixes", alert.GetSamplePrefixes),
		flag("watched", alert.GetWatched),
		text("group", alert.GetGroup),
		text("description", alert.GetDescription),
		text("subject", alert.GetSubject),
		number("confidence", alert.GetConfidence),
	),
	revision: revisionOf[alert],
}

var anomalies = &definition[anomaly]{
	table:  "anomalies",
	topics: from(topics.Anomalies, topics.BuddyVerdicts),
	columns: group(
		text("id", anomaly.GetId),
		number("version", anomaly.GetVersion),
		text("prefix", anomaly.GetPrefix),
		list("signs", anomaly.GetSigns, enum("", identity[schemas.Sign])),
		numbers("suspects", anomaly.GetSuspects),
		instant("start", anomaly.GetStart),
		optionalInstant("end", anomaly.GetEnd),
		flag("open", anomaly.GetOpen),
		flag("accepted", anomaly.GetAccepted),
		number("monitors", anomaly.GetMonitors),
		number("all_monitors", anomaly.GetAllMonitors),
		list("sample_paths", anomaly.GetPaths, text("", (*schemas.Path).Text)),
		text("usual_prefix", anomaly.GetUsualPrefix),
		numbers("usual_origins", anomaly.GetUsualOrigins),
		text("excuse", anomaly.GetExcuse),
		text("rule", anomaly.GetRule),
		flag("partial", anomaly.GetPartial),
		flag("watched", func(a anomaly) bool { return a.Watch != nil }),
	),
	revision: revisionOf[anomaly],
}
