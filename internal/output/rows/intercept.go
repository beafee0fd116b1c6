package rows

import (
	"fmt"
	"strings"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/topics"
)

type detour = *schemas.Detour

var detours = &definition[detour]{
	table:  "detours",
	topics: from(topics.Detours),
	columns: group(
		text("id", detour.GetId),
		number("version", detour.GetVersion),
		text("target", detour.GetTarget),
		text("prefix", detour.GetPrefix),
		instant("start", detour.GetStart),
		optionalInstant("end", detour.GetEnd),
		flag("open", detour.GetOpen),
		text("verdict", func(d detour) string { return nameAfter("DETOUR_VERDICT_", d.Verdict) }),
		text("method", func(d detour) string { return nameAfter("DETOUR_METHOD_", d.Method) }),
		numbers("suspects", detour.GetSuspects),
		numbers("upstarts", detour.GetUpstarts),
		number("moved", detour.GetMoved),
		number("arriving", detour.GetArriving),
		number("vantages", detour.GetVantages),
		list("paths_before", detour.GetBefore, text("", (*schemas.Path).Text)),
		list("paths_after", detour.GetAfter, text("", (*schemas.Path).Text)),
		text("anomaly", detour.GetAnomaly),
		text("summary", detour.GetSummary),
	),
	revision: revisionOf[detour],
}

func nameAfter(prefix string, value fmt.Stringer) string {
	return strings.ToLower(strings.TrimPrefix(value.String(), prefix))
}
