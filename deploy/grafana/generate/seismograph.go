package main

func seismographLevel(width uint32) panel {
	return panel{
		title: "Seismograph", width: width, look: levels(), empty: elsewhere,
		about: "How far routing is from normal, over all sessions. From 1 up, something is going on.",
		sql: `
			SELECT $__timeInterval(minute) AS time, if(max(learning), 'level, while learning', 'level') AS series, max(level) AS value
			FROM impact WHERE {dataset} AND $__timeFilter(minute) GROUP BY time ORDER BY time`,
	}
}

func seismograph() board {
	return board{
		name: "seismograph", title: "Seismograph", about: "How far routing is from normal, and who is shaking it",
		rows: [][]panel{
			{seismographLevel(gridColumns)},
			{{
				title: "Impact, by counter", width: 12, look: bars("none", "impact, of 10"),
				about: "The distance from normal, split into the counters that make it up. A bar is the mean of its minutes.",
				sql: `
					SELECT $__timeInterval(minute) AS time, toString(direction.counter) AS series, sum(abs(direction.deviation)) {per minute} AS value
					FROM impact ARRAY JOIN direction WHERE {dataset} AND $__timeFilter(minute) GROUP BY time, series ORDER BY time`,
			}, {
				title: "Kinds of update", width: 12, look: bars("short", "prefixes a minute"), empty: elsewhere,
				about: "How each prefix compares with its session's last word on it. Duplicates and repeated withdrawals change no route.",
				sql: `
					SELECT time, series, count {per minute} AS value FROM (
					SELECT $__timeInterval(minute) AS time, sumForEach([aa_diff, aa_dup2, aa_dup1, aw, ww_dup, wa_dup, wa_diff]) AS counts
					FROM bins WHERE {dataset} AND $__timeFilter(minute) GROUP BY time)
					ARRAY JOIN counts AS count, ['new path (aa_diff)', 'new attributes (aa_dup2)', 'duplicate (aa_dup1)', 'withdrawn (aw)',
					'withdrawn again (ww_dup)', 'back as before (wa_dup)', 'back by a new path (wa_diff)'] AS series
					ORDER BY time`,
			}},
			{{
				title: "Quakes", look: rows(), height: 10,
				about: "Runs of abnormal minutes. The magnitude is the logarithm of the updates above normal: 5 is 100,000.",
				sql: `
					SELECT start AS "Start", {lasted}, if(open, 'open', 'over') AS "State", magnitude AS "Magnitude", peak_level AS "Peak level",
					nature AS "Nature", if(local, 'local', 'wide') AS "Reach", summary AS "Summary"
					FROM quakes WHERE {dataset} AND {overlaps} ORDER BY start DESC LIMIT 200`,
			}},
			{{
				title: "ASes in quakes", width: 12, look: rows(),
				about: "Each AS's share of the paths that changed, beside its usual share. Within a quake, the likeliest is first.",
				sql: `
					SELECT start AS "Start", ` + asName("ases.asn") + ` AS "AS", ases.share AS "Share", ases.normal AS "Normal share"
					FROM quakes ARRAY JOIN ases, arrayEnumerate(ases.asn) AS rank WHERE {dataset} AND {overlaps} ORDER BY start DESC, rank LIMIT 200`,
			}, {
				title: "Prefixes in quakes", width: 12, look: rows(),
				about: "Those with far more updates in an hour than they normally have at most.",
				sql: `
					SELECT start AS "Start", prefixes.prefix AS "Prefix", prefixes.updates AS "Updates", prefixes.normal_limit AS "Normal"
					FROM quakes ARRAY JOIN prefixes WHERE {dataset} AND {overlaps} ORDER BY prefixes.updates DESC LIMIT 200`,
			}},
			{{
				title: "Abnormal sessions", look: rows(),
				about: "Each session is also scored against its own normal. One that is abnormal alone has a local problem.",
				sql: `
					SELECT {session} AS "Session", count() AS "Minutes", max(level) AS "Peak level", argMax(minute, level) AS "Time"
					FROM session_impact WHERE {dataset} AND $__timeFilter(minute) GROUP BY "Session" ORDER BY count() DESC LIMIT 100`,
			}},
		},
	}
}
