package main

import (
	"github.com/grafana/grafana-foundation-sdk/go/cog"
	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
)

func incidents() board {
	chosen := `{dataset} AND {overlaps} AND (significant OR ` + text("show") + ` = 'all')`
	return board{
		name: "incidents", title: "Incidents", about: "Causes, where the traffic went, and prefixes that flap",
		variables: []cog.Builder[dashboard.VariableModel]{choice("show", "Incidents", "significant", "all")},
		rows: [][]panel{
			{{
				title: "Weight of incidents", width: 12, look: bars("percentunit", "share of traffic or table"),
				about: "Each incident counts at its start.",
				sql: `
					SELECT $__timeInterval(start) AS time, toString(kind) AS series, sum(weight) AS value
					FROM incidents WHERE ` + chosen + ` AND $__timeFilter(start) GROUP BY time, series ORDER BY time`,
			}, {
				title: "Events by category", width: 12, look: bars("short", "events a minute"), empty: elsewhere,
				about: "An event is one prefix's move from one stable state to the next. It counts at the start of its cluster.",
				sql: `
					SELECT $__timeInterval(start) AS time, toString(category) AS series, sum(events) {per minute} AS value
					FROM clusters WHERE {dataset} AND $__timeFilter(start) GROUP BY time, series ORDER BY time`,
			}},
			{{
				title: "Incidents", look: rows(), height: 12,
				about: "One row for each cause, with its recovery and repeats. The latest 500.",
				sql: `
					SELECT start AS "Start", {lasted}, kind AS "Kind", weight AS "Weight", prefixes AS "Prefixes", repeats AS "Repeats",
					sample_prefixes[1] AS "Example", summary AS "Summary"
					FROM incidents WHERE ` + chosen + ` ORDER BY start DESC LIMIT 500`,
			}},
			{{
				title: "Where the traffic went", width: 14, look: rows(),
				about: "The moves of the incidents above. A move's weight is its incident's, times the share of events that made the move.",
				sql: `
					SELECT start AS "Start", if(causes.router_name != '', causes.router_name, concat('AS', toString(causes.router_as), ' ', causes.router)) AS "Router",
					if(causes.from_neighbour = '', 'no route', causes.from_neighbour) AS "Left",
					if(causes.to_neighbour = '', 'no route', causes.to_neighbour) AS "Took", weight * causes.share AS "Weight"
					FROM incidents ARRAY JOIN causes WHERE ` + chosen + ` ORDER BY "Weight" DESC LIMIT 100`,
			}, {
				title: "Prefixes hit most often", width: 10, look: rows(),
				about: "Of the heaviest few prefixes that each incident names.",
				sql: `
					SELECT sample AS "Prefix", count() AS "Incidents", arrayStringConcat(arraySort(groupUniqArray(toString(kind))), ', ') AS "Kinds"
					FROM incidents ARRAY JOIN sample_prefixes AS sample WHERE ` + chosen + `
					GROUP BY sample ORDER BY count() DESC, max(weight) DESC, sample LIMIT 100`,
			}},
			{{
				title: "Flapping prefixes", look: rows(),
				about: "Episodes of a prefix that does not settle, with their likely cause. The 200 with the most updates.",
				sql: `
					SELECT start AS "Start", {lasted}, prefix AS "Prefix", if(open, 'open', 'over') AS "State", cause AS "Cause", updates AS "Updates", summary AS "Summary"
					FROM flaps WHERE {dataset} AND {overlaps} ORDER BY updates DESC LIMIT 200`,
			}},
		},
	}
}

// choice starts at its first value.
func choice(name, label string, first, second string) cog.Builder[dashboard.VariableModel] {
	current := dashboard.StringOrArrayOfString{String: &first}
	return dashboard.NewCustomVariableBuilder(name).Label(label).AllowCustomValue(false).
		Values(dashboard.StringOrMap{String: new(first + "," + second)}).Current(dashboard.VariableOption{Text: current, Value: current})
}
