-- The latest events inside a block of addresses (change the block)
WITH '0.0.0.0' AS first, '255.255.255.255' AS last
SELECT dataset, start, prefix, category, origin_as
FROM events
WHERE first_address >= toIPv6(first) AND last_address <= toIPv6(last)
ORDER BY start DESC, prefix
LIMIT 20
