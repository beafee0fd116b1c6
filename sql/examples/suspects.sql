-- The ASes that alerts most often blame first
SELECT dataset, suspects[1] AS suspect, count() AS alerts,
    arraySort(groupUniqArray(kind)) AS kinds, max(raised) AS latest
FROM alerts
WHERE notEmpty(suspects)
GROUP BY dataset, suspect
ORDER BY alerts DESC, suspect
LIMIT 20
