-- The sessions that sent the most, and how much of it said nothing new
SELECT dataset, source, peer, peer_as, sum(announcements + withdrawals) AS prefixes,
    round(100 * sum(aa_dup1 + ww_dup) / prefixes, 1) AS duplicate_percent
FROM bins
GROUP BY ALL
ORDER BY prefixes DESC, peer
LIMIT 20
