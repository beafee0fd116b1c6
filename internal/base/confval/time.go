package confval

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// ParseTime reads a time as people type one: RFC 3339, with or without seconds
// and zone, a date, or Unix seconds. With no zone it is in UTC.
func ParseTime(s string) (time.Time, error) {
	if seconds, err := strconv.ParseUint(s, 10, 32); err == nil {
		return time.Unix(int64(seconds), 0).UTC(), nil
	}
	text := strings.Replace(strings.ToUpper(strings.TrimSpace(s)), " ", "T", 1)
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04Z07:00", "2006-01-02T15:04", time.DateOnly} {
		if t, err := time.Parse(layout, text); err == nil {
			return t.UTC(), nil
		}
	}
	return time.Time{}, fmt.Errorf("%q is not a time, such as 2024-01-31T18:45:00Z, 2024-01-31 or Unix seconds", s)
}
