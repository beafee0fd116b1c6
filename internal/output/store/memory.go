package store

import (
	"context"
	"maps"

	"github.com/ClickHouse/clickhouse-go/v2"
)

// ClickHouse's error codes.
const (
	readOnlyUser        = 164
	memoryLimitExceeded = 241
	settingConstraint   = 452
)

// LimitMemory has ClickHouse stop any later Query that takes more than some bytes.
// It changes nothing if bytes is 0, if the user has a lower limit already, or if
// the user may not change it. Call it before the Store is shared.
func (s *Store) LimitMemory(ctx context.Context, bytes uint64) error {
	if bytes == 0 {
		return nil
	}
	const query = "SELECT toUInt64(getSetting('max_memory_usage'))"
	var limit uint64
	if err := s.conn.QueryRow(ctx, query).Scan(&limit); err != nil || limit != 0 && limit <= bytes {
		return s.explain(err)
	}
	settings := clickhouse.Settings{"max_memory_usage": bytes}
	maps.Copy(settings, s.settings)
	err := s.conn.QueryRow(clickhouse.Context(ctx, clickhouse.WithSettings(settings)), query).Scan(&limit)
	switch {
	case hasCode(err, readOnlyUser, settingConstraint):
		return nil
	case err != nil && !IsOutOfMemory(err):
		return s.explain(err)
	}
	s.settings = settings
	return nil
}

// IsOutOfMemory reports whether a query was stopped for the memory that it took.
func IsOutOfMemory(err error) bool { return hasCode(err, memoryLimitExceeded) }
