package rpki

import (
	"errors"
	"io"
	"net/netip"
	"slices"
	"strings"

	"github.com/needle-bgp/needle/internal/refdata/datafile"
)

// columns says where a CSV file keeps its values.
type columns struct {
	separator             string
	as, prefix, maxLength int
}

// readCSV goes line by line, since the files are too large for package textfile.
// Lines before the header, or before the first row if there is none, are titles.
func (c *collector) readCSV(r io.Reader) error {
	var layout columns
	return datafile.Lines(r, func(line string) error {
		if strings.HasPrefix(line, "#") || strings.Trim(line, `,;|"`+" \t") == "" {
			return nil
		}
		if found, header := layout.find(line); header || !found {
			return nil
		}
		row := cells(line, layout.separator)
		if len(row) <= max(layout.as, layout.prefix, layout.maxLength) {
			return errors.New("want an AS, a prefix and a maximum length")
		}
		return c.addROA(row[layout.as], row[layout.prefix], row[layout.maxLength])
	})
}

// find learns the layout from a line, unless it is known. A header may come
// again, as it does in files that were joined.
func (c *columns) find(line string) (found, header bool) {
	if c.separator != "" && strings.Contains(line, "/") {
		return true, false
	}
	for _, separator := range []string{",", ";", "\t", "|"} {
		row := cells(strings.ToLower(line), separator)
		column := func(names ...string) int {
			return slices.IndexFunc(row, func(cell string) bool { return slices.Contains(names, headingNoise.Replace(cell)) })
		}
		named := columns{separator, column("asn", "as", "origin"), column("ipprefix", "prefix"), column("maxlength", "maxlen")}
		if min(named.as, named.prefix, named.maxLength) >= 0 {
			*c = named
			return true, true
		}
		if c.separator == "" && len(row) >= 3 && slices.ContainsFunc(row, isPrefix) {
			*c = columns{separator, 0, 1, 2}
		}
	}
	return c.separator != "", false
}

var headingNoise = strings.NewReplacer(" ", "", "_", "", "-", "", "\u00a0", "")

func isPrefix(cell string) bool {
	_, err := netip.ParsePrefix(cell)
	return err == nil
}

// cells splits a line at the separators that are outside quotes.
func cells(line, separator string) []string {
	row := make([]string, 0, 8)
	start, quoted := 0, false
	for i := range len(line) + 1 {
		switch {
		case i == len(line) || line[i] == separator[0] && !quoted:
			row = append(row, strings.TrimSpace(strings.Trim(strings.TrimSpace(line[start:i]), `"`)))
			start = i + 1
		case line[i] == '"':
			quoted = !quoted
		}
	}
	return row
}
