-- The prefixes that flapped most, and why
SELECT dataset, prefix, origin_as, kind, cause, start, end, updates
FROM flaps
ORDER BY updates DESC, prefix
LIMIT 20
