-- The peers that announce prefixes worse in some places, and where
SELECT dataset, peer_as, start, open, round(100 * weight, 2) AS percent,
    shortfalls.router AS router, shortfalls.reason AS reason, shortfalls.prefixes AS affected
FROM peer_summaries
ARRAY JOIN shortfalls
ORDER BY open DESC, weight DESC, affected DESC
LIMIT 20
