-- The heaviest prefixes that a peer announces worse in some places
SELECT dataset, peer_as, prefix, reason, best_router, worse.router AS worse_at, start, end
FROM inconsistencies
ORDER BY open DESC, weight DESC, prefix
LIMIT 20
