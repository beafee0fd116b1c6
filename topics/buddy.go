package topics

import (
	"fmt"
	"hash/crc32"

	"github.com/needle-bgp/needle/internal/protocol/pathchange"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// What Buddyguard's parts pass on.
var (
	// PathChanges holds changes of AS path, partitioned by monitor.
	PathChanges = stream.NewTopic(stream.TopicConfig[*schemas.Moves]{
		Name: "path_changes", Retention: resultRetention, Split: splitByMonitor, Check: checkMoves,
	})
	// BuddyReports holds what monitors make of new paths, partitioned by [Home].
	BuddyReports = stream.NewTopic(stream.TopicConfig[*schemas.Moves]{
		Name: "buddy_reports", Retention: resultRetention, Split: splitByPrefix, Check: checkMoves,
	})
	// BuddyVerdicts holds the prefixes that enough monitors have warned of.
	BuddyVerdicts = result[*schemas.Anomaly]("buddy_verdicts")
)

// splitByMonitor must never change, since stored state depends on it.
func splitByMonitor(record *schemas.Moves, n int, send func(int, *schemas.Moves)) {
	parts := make([][]*schemas.MonitorMoves, n)
	for _, list := range record.Monitors {
		p := crc32.ChecksumIEEE([]byte(list.Monitor)) % uint32(n)
		parts[p] = append(parts[p], list)
	}
	sendMoves(parts, send)
}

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
