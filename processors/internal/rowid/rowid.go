// Package rowid derives the ids of reports from their content, so that the same
// input gives the same ids on every run.
package rowid

import (
	"crypto/sha256"
	"encoding/hex"
	"strconv"
	"strings"
)

// New returns an id of 16 hex digits. The parts must tell a report from all others
// with the same start. Stored rows are replaced by id, so the derivation must not
// change.
func New(start int64, parts ...string) string {
	sum := sha256.Sum256([]byte(strconv.FormatInt(start, 10) + "\x00" + strings.Join(parts, "\x00")))
	return hex.EncodeToString(sum[:8])
}
