-- The alerts that were worth sending: the open first, by severity and then confidence
SELECT dataset, raised, state, severity, confidence, kind, prefix, suspects, summary
FROM alerts
WHERE severity != 'info'
ORDER BY state = 'open' DESC, severity = 'critical' DESC, confidence DESC, raised DESC
LIMIT 20
