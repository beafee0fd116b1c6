package main

func overview() board {
	return board{
		name: "overview", title: "Overview", about: "What is happening, and what mattered",
		rows: [][]panel{
			{{
				title: "Needs attention", width: 10, look: troubles(),
				about: "As it is now, or was when the dataset ended. The time range does not apply.",
				sql: `
					SELECT
					(SELECT count() FROM alerts WHERE {dataset} AND state = 'open' AND severity = 'critical') AS "Critical alerts",
					(SELECT count() FROM alerts WHERE {dataset} AND state = 'open' AND severity = 'warning') AS "Warnings",
					(SELECT count() FROM sessions WHERE {dataset} AND state IN ('down', 'feed_lost')) AS "Sessions down",
					(SELECT count() FROM outages WHERE {dataset} AND open) AS "Outages"`,
			}, {
				title: "From updates to incidents", width: 14, look: numbers("locale"),
				about: "Updates are prefixes announced or withdrawn. A significant incident touched enough of the traffic, or of the table, to report.",
				sql: `
					SELECT
					(SELECT sum(announcements + withdrawals) FROM bins WHERE {dataset} AND $__timeFilter(minute)) AS "Updates",
					(SELECT sum(events) FROM clusters WHERE {dataset} AND $__timeFilter(start)) AS "Events",
					(SELECT count() FROM clusters WHERE {dataset} AND $__timeFilter(start)) AS "Clusters",
					count() AS "Incidents", countIf(significant) AS "Significant"
					FROM incidents WHERE {dataset} AND {overlaps}`,
			}},
			{seismographLevel(12), {
				title: "Updates", width: 12, look: bars("short", "prefixes a minute"), empty: elsewhere,
				about: "Prefixes announced and withdrawn, over all sessions.",
				sql: `
					SELECT time, series, value FROM (
					SELECT $__timeInterval(minute) AS time, [sum(announcements) {per minute}, sum(withdrawals) {per minute}] AS counts
					FROM bins WHERE {dataset} AND $__timeFilter(minute) GROUP BY time)
					ARRAY JOIN ['announced', 'withdrawn'] AS series, counts AS value ORDER BY time`,
			}},
			{{
				title: "Hijacks, leaks and other route alerts", look: rows(), height: 8,
				about: "Warnings and critical alerts, the open ones first. Incidents, quakes and peers have panels of their own.",
				sql: `
					SELECT raised AS "Raised", severity AS "Severity", ` + confidence + `, state AS "State",
					` + alertKind() + ` AS "Kind", prefix AS "Prefix", summary AS "Summary"
					FROM alerts WHERE {dataset} AND {overlaps} AND severity != 'info' AND kind NOT IN ('incident', 'quake', 'inconsistency')
					ORDER BY state != 'open', severity != 'critical', confidence DESC, raised DESC LIMIT 100`,
			}},
			{{
				title: "Heaviest incidents", look: rows(),
				about: "Significant incidents, by their share of your traffic, or of the table if there are no weights.",
				sql: `
					SELECT start AS "Start", {lasted}, kind AS "Kind", weight AS "Weight", prefixes AS "Prefixes", sample_prefixes[1] AS "Example", summary AS "Summary"
					FROM incidents WHERE {dataset} AND {overlaps} AND significant ORDER BY weight DESC LIMIT 20`,
			}},
			{{
				title: "Datasets", look: rows(), height: 6, empty: "Nothing is stored yet. Try needle demo.",
				about: "Click a name to show all of that dataset.",
				sql: `
					SELECT dataset AS "Dataset", 1000 * toInt64(min(minute)) AS "From", 1000 * toInt64(max(minute) + 60) AS "To", count() AS "Minutes"
					FROM impact GROUP BY dataset ORDER BY max(minute) DESC`,
			}},
		},
	}
}

// elsewhere is for the panels that have rows whenever there is input.
const elsewhere = "No input in this time range. For an archive or the demo, click Whole dataset."
