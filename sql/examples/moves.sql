-- The most common moves from one neighbour to another
SELECT dataset, changes.router AS router, changes.from_neighbour AS before,
    changes.to_neighbour AS after, count() AS events
FROM events
ARRAY JOIN changes
WHERE NOT changes.transient
GROUP BY ALL
ORDER BY events DESC, router
LIMIT 20
