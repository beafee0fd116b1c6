package main

func peers() board {
	return board{
		name: "peers", title: "Peers", about: "Sessions, and peers that announce a prefix worse in some places (BorderGuard)",
		rows: [][]panel{
			{{
				title: "Sessions by state", look: numbers("locale"),
				about: "As it is now, or was when the dataset ended. The routes of a lost feed are kept until it returns.",
				sql: `
					SELECT countIf(state = 'up') AS "Up", countIf(state = 'loading') AS "Loading", countIf(state = 'down') AS "Down",
					countIf(state = 'feed_lost') AS "Feed lost" FROM sessions WHERE {dataset}`,
			}},
			{{
				title: "Sessions", width: 14, look: rows(), empty: "No session has been seen.",
				about: "Those that are not up come first. The time range does not apply.",
				sql: `
					SELECT {session} AS "Session", state AS "State", since AS "Since", prefixes AS "Prefixes", last_update AS "Last update", reason AS "Why"
					FROM sessions WHERE {dataset} ORDER BY state = 'up', source, peer_as, peer LIMIT 2000`,
			}, {
				title: "Changes of state", width: 10, look: rows(),
				about: "Every gap in a feed is here. The latest 500.",
				sql: `
					SELECT time AS "Time", {session} AS "Session", state AS "State", reason AS "Why"
					FROM session_log WHERE {dataset} AND $__timeFilter(time) ORDER BY time DESC, version DESC LIMIT 500`,
			}},
			{{
				title: "The busiest sessions", width: 14, height: 9, look: bars("short", "prefixes a minute"), empty: elsewhere,
				about: "Prefixes announced or withdrawn by the eight sessions that sent the most.",
				sql: `
					SELECT time, {session} AS series, value FROM (
					SELECT $__timeInterval(minute) AS time, source, peer, view, any(peer_as) AS peer_as, sum(announcements + withdrawals) {per minute} AS value
					FROM bins WHERE {dataset} AND $__timeFilter(minute) AND (source, peer, view) IN (
					SELECT source, peer, view FROM bins WHERE {dataset} AND $__timeFilter(minute)
					GROUP BY source, peer, view ORDER BY sum(announcements + withdrawals) DESC LIMIT 8)
					GROUP BY time, source, peer, view)
					ORDER BY time`,
			}, {
				title: "Noise", width: 10, look: rows(), empty: elsewhere,
				about: "Duplicates are announcements and withdrawals that changed nothing. Table transfers are left out.",
				sql: `
					SELECT {session} AS "Session", sent AS "Updates", duplicates AS "Duplicates", duplicates / greatest(sent, 1) AS "Share" FROM (
					SELECT source, peer, view, any(peer_as) AS peer_as, sum(announcements + withdrawals) AS sent, sum(aa_dup1 + ww_dup) AS duplicates
					FROM bins WHERE {dataset} AND $__timeFilter(minute) AND NOT table_transfer GROUP BY source, peer, view)
					ORDER BY sent DESC LIMIT 200`,
			}},
			{{
				title: "Inconsistent peers", look: rows(), height: 6, empty: noInconsistency,
				about: "Spells in which a peer announced prefixes worse in some places, each at its worst. The summary can be sent to the peer.",
				sql: `
					SELECT start AS "Start", {lasted}, if(open, 'open', 'over') AS "State", ` + asName("peer_as") + ` AS "Peer",
					prefixes AS "Prefixes", weight AS "Weight", summary AS "Summary"
					FROM peer_summaries WHERE {dataset} AND start <= $__toTime AND (open OR end >= $__fromTime) ORDER BY open DESC, weight DESC LIMIT 100`,
			}},
			{{
				title: "Inconsistent prefixes", look: rows(), empty: noInconsistency,
				about: "The 500 heaviest. The direct method reads the peer's own routes, and the indirect one your routers' best routes.",
				sql: `
					SELECT start AS "Start", {lasted}, prefix AS "Prefix", ` + asName("peer_as") + ` AS "Peer", weight AS "Weight", reason AS "Why", method AS "Method",
					best_router AS "Best at", best_path AS "Path", arrayStringConcat(worse.router, ', ') AS "Worse at"
					FROM inconsistencies WHERE {dataset} AND {overlaps} ORDER BY weight DESC, prefix LIMIT 500`,
			}},
		},
	}
}

const noInconsistency = "None in this time range. This check needs feeds from your own border routers."
