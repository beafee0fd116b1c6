package topics

import (
	"fmt"
	"hash/crc32"

	"github.com/needle-bgp/needle/internal/protocol/pathchange"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// These topics connect the stages of Buddyguard (package buddy).
var (
	// PathChanges holds changes of AS path, partitioned by vantage point.
	PathChanges = stream.NewTopic(stream.TopicConfig[*schemas.Moves]{
		Name: "path_changes", Retention: resultRetention, Split: splitByMonitor, Check: checkMoves,
	})
	// BuddyReports holds each vantage point's judgement of new paths, partitioned by
	// [Home].
	BuddyReports = stream.NewTopic(stream.TopicConfig[*schemas.Moves]{
		Name: "buddy_reports", Retention: resultRetention, Split: splitByPrefix, Check: checkMoves,
	})
	// BuddyVerdicts holds the prefixes that enough vantage points have warned of.
	BuddyVerdicts = result[*schemas.Anomaly]("buddy_verdicts")
)

// splitByMonitor partitions path changes by a hash of their vantage point's name.
// Saved state depends on the hash, so it must never change.
func splitByMonitor(record *schemas.Moves, n int, send func(int, *schemas.Moves)) {
	parts := make([][]*schemas.MonitorMoves, n)
	for _, list := range record.Monitors {
		p := crc32.ChecksumIEEE([]byte(list.Monitor)) % uint32(n)
		parts[p] = append(parts[p], list)
	}
	sendMoves(parts, send)
}

// splitByPrefix partitions path changes by the [Home] of their prefix.
func splitByPrefix(record *schemas.Moves, n int, send func(int, *schemas.Moves)) {
	parts, writers := make([][]*schemas.MonitorMoves, n), make([]pathchange.Writer, n)
	for _, list := range record.Monitors {
		for r := pathchange.NewReader(list.Packed); r.Next(); {
			writers[Home(r.Prefix.Net(), n)].Add(&r.Move)
		}
		for p := range writers {
			if len(writers[p].Packed) > 0 {
				parts[p] = append(parts[p], &schemas.MonitorMoves{Monitor: list.Monitor, AllMonitors: list.AllMonitors, Packed: writers[p].Take()})
			}
		}
	}
	sendMoves(parts, send)
}

func sendMoves(parts [][]*schemas.MonitorMoves, send func(int, *schemas.Moves)) {
	for p, lists := range parts {
		if lists != nil {
			send(p, &schemas.Moves{Monitors: lists})
		}
	}
}

func checkMoves(record *schemas.Moves) error {
	for _, list := range record.Monitors {
		if err := pathchange.Check(list.Packed); err != nil {
			return fmt.Errorf("the moves of %q: %w", list.Monitor, err)
		}
	}
	return nil
}
