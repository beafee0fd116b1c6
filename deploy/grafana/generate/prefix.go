package main

import (
	"github.com/grafana/grafana-foundation-sdk/go/cog"
	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
)

func onePrefix() board {
	const (
		unknown   = "Nothing for this prefix in this time range. Type one above, or click one in a table."
		noUpdates = "No updates of this prefix are stored. They need --updates."
	)
	return board{
		name: "prefix", title: "Prefix", about: "One prefix: who announces it, by which paths, and what happened to it",
		variables: []cog.Builder[dashboard.VariableModel]{
			dashboard.NewTextBoxVariableBuilder("prefix").Label("Prefix").DefaultValue(dashboard.StringOrMap{String: new("")}).
				Description("Such as 192.0.2.0/24. For an address, look under Related prefixes"),
		},
		rows: [][]panel{
			{{
				title: "Sessions with a route, by origin", width: 16, look: steps("routes"), empty: noUpdates,
				about: "A hijack shows as a second origin that takes sessions from the first. A session counts from its first stored " +
					"word on the prefix, and keeps its route while it is down.",
				sql: `
					SELECT time, concat('AS', toString(asn)) AS series, sum(change) OVER (PARTITION BY asn ORDER BY time) AS value FROM (
					SELECT step.1 AS time, step.2 AS asn, sum(step.3) AS change FROM (
					SELECT greatest(toDateTime(time), $__fromTime) AS moment, if(action = 'withdraw', 0, origin_as) AS taken,
					lagInFrame(taken) OVER (PARTITION BY source, peer, view, path_id ORDER BY time, ordinal ROWS 1 PRECEDING) AS dropped
					FROM updates WHERE {dataset} AND prefix = {prefix} AND time <= $__toTime)
					ARRAY JOIN [(moment, taken, 1), (moment, dropped, -1), ($__fromTime, taken, 0), ($__toTime, taken, 0)] AS step
					WHERE asn != 0 GROUP BY time, asn)
					ORDER BY time`,
			}, {
				title: "Related prefixes", width: 8, height: 8, look: rows(), empty: unknown,
				about: "Those with events in this time range that cover, or lie inside, the prefix or address above.",
				sql: `
					WITH {prefix} AS wanted
					SELECT prefix AS "Prefix", count() AS "Events" FROM events
					WHERE {dataset} AND $__timeFilter(start) AND wanted != '' AND startsWith(prefix, extract(wanted, '^[0-9a-f]*[.:]'))
					GROUP BY prefix HAVING ` + related + ` ORDER BY length(prefix), prefix LIMIT 100`,
			}},
			{{
				title: "Alerts", look: rows(), height: 6,
				about: "Alerts of any severity about this prefix, or about a group that names it.",
				sql: `
					SELECT raised AS "Raised", {lasted}, severity AS "Severity", ` + confidence + `, state AS "State", summary AS "Summary", arrayStringConcat(evidence, ' ') AS "Evidence"
					FROM alerts WHERE {dataset} AND {overlaps} AND {prefix} != '' AND (prefix = {prefix} OR has(sample_prefixes, {prefix}))
					ORDER BY raised DESC LIMIT 100`,
			}},
			{{
				title: "AS graph", width: 12, look: network(), empty: noUpdates,
				about: "The links of the paths that were announced in this time range, pointing to the origin, each with its number of sessions.",
				sql: `
					SELECT concat(toString(link.1), '-', toString(link.2)) AS id, concat('AS', toString(link.1)) AS source, concat('AS', toString(link.2)) AS target,
					uniqExact(session) AS mainstat
					FROM (SELECT (source, peer) AS session, arrayCompact(path_ases) AS hops FROM updates WHERE {dataset} AND prefix = {prefix} AND $__timeFilter(time))
					ARRAY JOIN arrayZip(arrayPopBack(hops), arrayPopFront(hops)) AS link GROUP BY link ORDER BY mainstat DESC, id LIMIT 200`,
			}, {
				title: "Routes at the end of the time range", width: 12, height: 14, look: rows(), empty: noUpdates,
				about: "Each session's last word on the prefix.",
				sql: `
					SELECT {session} AS "Session", if(action = 'withdraw', 'withdrawn', path) AS "Path", time AS "Since" FROM (
					SELECT * FROM updates WHERE {dataset} AND prefix = {prefix} AND time <= $__toTime
					ORDER BY time DESC, ordinal DESC LIMIT 1 BY source, peer, view, path_id)
					ORDER BY peer_as, peer LIMIT 500`,
			}},
			{{
				title: "Events", look: rows(), empty: unknown,
				about: "Each move from one stable state to the next, with its first three changes of neighbour. The latest 500.",
				// Events are in the order of time. Finding the times first spares reading every event's changes.
				sql: `
					SELECT start AS "Start", {lasted}, category AS "Category", transition AS "Transition", ` + asName("origin_as") + ` AS "Origin",
					updates AS "Updates", routers AS "Routers",
					arrayStringConcat(arraySlice(arrayMap((name, address, old, new) ->
					concat(if(name = '', address, name), ': ', if(old = '', 'no route', old), ' to ', if(new = '', 'no route', new)),
					changes.router_name, changes.router, changes.from_neighbour, changes.to_neighbour), 1, 3), '; ') AS "Changes"
					FROM events WHERE {dataset} AND prefix = {prefix} AND start IN (
					SELECT start FROM events WHERE {dataset} AND prefix = {prefix} AND $__timeFilter(start) ORDER BY start DESC LIMIT 500)
					ORDER BY start DESC`,
			}},
			{{
				title: "Updates", look: rows(), empty: noUpdates,
				about: "The latest 1,000.",
				sql: `
					SELECT time AS "Time", {session} AS "Session", action AS "Action", path AS "Path", next_hop AS "Next hop", med AS "MED",
					local_pref AS "Local preference", arrayStringConcat(communities, ' ') AS "Communities"
					FROM updates WHERE {dataset} AND prefix = {prefix} AND $__timeFilter(time) ORDER BY time DESC, ordinal DESC LIMIT 1000`,
			}},
		},
	}
}

// related compares the column prefix with wanted, which may be any text. Two
// prefixes overlap if they agree in the bits of the shorter.
var related = `IPv6CIDRToRange(` + addressOf("prefix") + `, least(` + bitsOf("prefix") + `, ` + bitsOf("wanted") + `) AS bits).1
	= IPv6CIDRToRange(` + addressOf("wanted") + `, bits).1`

func addressOf(prefix string) string {
	return "toIPv6OrDefault(substringIndex(" + prefix + ", '/', 1))"
}

// bitsOf counts IPv4 as mapped into IPv6, and an address as a host route.
func bitsOf(prefix string) string {
	return "toUInt8(least(128, toUInt8OrDefault(substringIndex(" + prefix + ", '/', -1), toUInt8(128)) + if(position(" + prefix + ", ':') = 0, 96, 0)))"
}
