-- Each category's share of the events
SELECT dataset, category, count() AS events,
    round(100 * events / sum(events) OVER (PARTITION BY dataset), 1) AS percent
FROM events
GROUP BY dataset, category
ORDER BY dataset, events DESC
