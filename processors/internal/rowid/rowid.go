// Package rowid derives the ids of reports from their content, so that the same
// input gives the same ids on every run.
package rowid

import (
	"crypto/sha256"
	"encoding/hex"
	"strconv"
	"strings"
)

// New returns 16 hex digits for a start time and whatever else tells a report
// from the others with that start.
func New(start int64, parts ...string) string {
	sum := sha256.Sum256([]byte(strconv.FormatInt(start, 10) + "\x00" + strings.Join(parts, "\x00")))
	return hex.EncodeToString(sum[:8])
}
