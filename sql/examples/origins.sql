-- Prefixes announced by more than one origin (needs the updates table)
SELECT dataset, prefix, arraySort(groupUniqArray(origin_as)) AS origins, count() AS announcements
FROM updates
WHERE origin_as != 0
GROUP BY dataset, prefix
HAVING length(origins) > 1
ORDER BY announcements DESC, prefix
LIMIT 20
