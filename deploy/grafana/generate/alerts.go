package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/needle-bgp/needle/internal/output/alerttext"
	"github.com/needle-bgp/needle/schemas"
)

// confidence is empty for rows that were stored before there was a score.
const confidence = `nullIf(confidence, 0) AS "Confidence"`

// alertKind is [alerttext.Kind] in SQL.
func alertKind() string {
	var cases strings.Builder
	for _, kind := range slices.Sorted(maps.Keys(alerttext.Neutral)) {
		fmt.Fprintf(&cases, "kind = '%s', '%s', ", kind, alerttext.Neutral[kind])
	}
	return fmt.Sprintf("CAST(multiIf(confidence >= %d, kind, %skind), 'String')", schemas.Convincing, &cases)
}

func alerts() board {
	const noRepair = "None in this time range. These rows come from needle repair."
	return board{
		name: "alerts", title: "Alerts and outages", about: "Hijacks, leaks, interceptions, silent failures and their repair",
		rows: [][]panel{
			{{
				title: "Alerts raised", width: 16, look: bars("short", "alerts").Decimals(0),
				about: "Warnings and critical alerts, which are the ones that are sent.",
				sql: `
					SELECT $__timeInterval(raised) AS time, ` + alertKind() + ` AS series, count() AS value
					FROM alerts WHERE {dataset} AND $__timeFilter(raised) AND severity != 'info' GROUP BY time, series ORDER BY time`,
			}, {
				title: "Suspects", width: 8, height: 8, look: rows(),
				about: "The likeliest offender of each alert about routes.",
				sql: `
					SELECT ` + asName("suspects[1]") + ` AS "AS", count() AS "Alerts", arrayStringConcat(arraySort(groupUniqArray(` + alertKind() + `)), ', ') AS "Kinds"
					FROM alerts WHERE {dataset} AND {overlaps} AND severity != 'info' AND notEmpty(suspects) AND kind NOT IN ('incident', 'quake', 'inconsistency')
					GROUP BY "AS" ORDER BY countIf(severity = 'critical') DESC, count() DESC LIMIT 50`,
			}},
			{{
				title: "Alerts", look: rows(), height: 12,
				about: "The open ones first, then by severity and confidence. Monitors are those that have had an odd route.",
				sql: `
					SELECT raised AS "Raised", {lasted}, severity AS "Severity", ` + confidence + `, state AS "State",
					` + alertKind() + ` AS "Kind", prefix AS "Prefix", description AS "Watched as",
					if(all_monitors = 0, '', concat(toString(monitors), ' of ', toString(all_monitors))) AS "Monitors",
					summary AS "Summary", arrayStringConcat(evidence, ' ') AS "Evidence"
					FROM alerts WHERE {dataset} AND {overlaps}
					ORDER BY state != 'open', indexOf(['critical', 'warning', 'info'], severity), confidence DESC, watched DESC, raised DESC LIMIT 500`,
			}},
			{{
				title: "Odd routes", look: rows(), empty: "None in this time range. These rows need --watch or --watch-all.",
				about: "All the evidence, whether or not it made an alert. Watched prefixes come first.",
				sql: `
					SELECT start AS "Start", {lasted}, prefix AS "Prefix", arrayStringConcat(signs, ', ') AS "Signs", ` + asNames("suspects") + ` AS "Suspects",
					monitors AS "Monitors", sample_paths[1] AS "Path", excuse AS "Excuse"
					FROM anomalies WHERE {dataset} AND {overlaps} ORDER BY watched DESC, start DESC LIMIT 500`,
			}},
			{{
				title: "Detours", look: rows(), height: 6, empty: "None in this time range. These rows need traceroutes.",
				about: "Sudden changes in who carries the traffic to a target. In an interception it still arrives.",
				sql: `
					SELECT start AS "Start", {lasted}, verdict AS "Verdict", prefix AS "Prefix", target AS "Target", ` + asNames("suspects") + ` AS "Suspects",
					concat(toString(moved), ' of ', toString(vantages)) AS "Moved", paths_before[1] AS "Before", paths_after[1] AS "After"
					FROM detours WHERE {dataset} AND {overlaps} ORDER BY start DESC LIMIT 200`,
			}},
			{{
				title: "Outages", look: rows(), height: 7, empty: noRepair,
				about: "Targets that an agent lost, and where probes put the failure.",
				sql: `
					SELECT start AS "Start", {lasted}, if(open, 'open', 'over') AS "State", agent AS "Agent", target AS "Target", direction AS "Direction",
					` + asName("blamed_as") + ` AS "Blamed", arrayStringConcat(arrayConcat(evidence, undetermined), ' ') AS "Evidence", plan AS "Plan"
					FROM outages WHERE {dataset} AND {overlaps} ORDER BY start DESC LIMIT 200`,
			}},
			{{
				title: "Repairs", look: rows(), height: 7, empty: noRepair,
				about: "Each step of a poison, from its proposal to its lifting.",
				sql: `
					SELECT time AS "Time", action AS "Action", prefix AS "Prefix", arrayStringConcat(path, ' ') AS "Path", ` + asNames("providers") + ` AS "Through",
					approved_by AS "Approved by", reason AS "Reason"
					FROM repairs WHERE {dataset} AND $__timeFilter(time) ORDER BY time DESC LIMIT 200`,
			}},
		},
	}
}
