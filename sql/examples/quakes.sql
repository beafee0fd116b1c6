-- The largest quakes, and the ASes likeliest to be behind them
SELECT dataset, start, dateDiff('minute', start, end) AS minutes,
    round(magnitude, 1) AS size, nature, local, ases.asn AS suspects
FROM quakes
ORDER BY magnitude DESC, start
LIMIT 20
