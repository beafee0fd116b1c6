-- The alerts that were worth sending, the open and the gravest first
SELECT dataset, raised, state, severity, kind, prefix, suspects, summary
FROM alerts
WHERE severity != 'info'
ORDER BY state = 'open' DESC, severity = 'critical' DESC, raised DESC
LIMIT 20
