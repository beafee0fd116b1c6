-- The heaviest significant incidents
SELECT dataset, start, kind, prefixes, round(100 * weight, 2) AS percent, summary
FROM incidents
WHERE significant
ORDER BY weight DESC, start
LIMIT 20
