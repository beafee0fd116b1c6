package traceroute

import (
	"bytes"
	"errors"
	"io"
)

const (
	// maxGap is the longest run of bytes with no record that is read.
	maxGap = 64 << 20
	// recordTail is more than any record has after its last digit.
	recordTail = 4 << 10
)

var errGap = errors.New("no record in the next 64 MiB")

// readRecords is io.ReadAll, except that it gives up on a long run of bytes with
// no record, and returns what came before. A record of any format has digits.
func readRecords(r io.Reader) ([]byte, error) {
	var data bytes.Buffer
	for end := 0; ; { // end is just past the last digit
		start := data.Len()
		_, err := io.CopyN(&data, r, 1<<20)
		if i := bytes.LastIndexAny(data.Bytes()[start:], "0123456789"); i >= 0 {
			end = start + i + 1
		}
		switch {
		case data.Len()-end > maxGap:
			return data.Bytes()[:end+recordTail], errGap
		case errors.Is(err, io.EOF):
			return data.Bytes(), nil
		case err != nil:
			return data.Bytes(), err
		}
	}
}
