-- Day by day, from updates to events, clusters and incidents
SELECT dataset, day, sum(u) AS updates, sum(e) AS events, sum(c) AS clusters, sum(i) AS incidents
FROM (
    SELECT dataset, toDate(minute) AS day, announcements + withdrawals AS u, 0 AS e, 0 AS c, 0 AS i FROM bins
    UNION ALL SELECT dataset, toDate(start), 0, 1, 0, 0 FROM events
    UNION ALL SELECT dataset, toDate(start), 0, 0, 1, 0 FROM clusters
    UNION ALL SELECT dataset, toDate(start), 0, 0, 0, 1 FROM incidents
)
GROUP BY dataset, day
ORDER BY dataset, day
