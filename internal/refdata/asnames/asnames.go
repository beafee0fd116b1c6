// Package asnames reads a list of the names and countries of ASes.
package asnames

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/needle-bgp/needle/internal/refdata/datafile"
)

const maxSize = 64 << 20

// AS is what the list says of one. Name and Country may be empty.
type AS struct {
	Number  uint32 `json:"asn"`
	Name    string `json:"name"`
	Country string `json:"country"`
}

// List is safe for concurrent use. A nil List knows no AS.
type List struct{ ases []AS } // by number

// Read takes lines such as "64500 EXAMPLE-NET, NL". The file may be compressed.
func Read(path string) (*List, error) { return datafile.Read(path, maxSize, Parse) }

var (
	entry   = regexp.MustCompile(`^"?(?i:AS)?(\d+)"?(?:\s*[,;|]\s*|\s+|$)(.*)$`)
	country = regexp.MustCompile(`^(.*)[,;|\t][\s"]*([A-Z]{2})"?$`)
	// grouped is a number such as 64,500, which must not be read as 64.
	grouped = regexp.MustCompile(`^"?\d{1,3}([, ]\d{3})+"?[,;\t]`)
	heading = regexp.MustCompile(`^\PN*$`)
)

// Parse is Read for text in UTF-8. Of two lines for one AS, the later holds.
func Parse(r io.Reader) (*List, error) {
	var ases []AS
	headed := false
	err := datafile.Lines(r, func(line string) error {
		if line = strings.TrimSpace(strings.TrimRight(line, ",;\t \u00a0")); line == "" || line[0] == '#' {
			return nil
		}
		as, err := parseLine(line)
		switch {
		case err == nil:
			ases = append(ases, as)
		case ases == nil && !headed && heading.MatchString(line):
			headed, err = true, nil
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	if ases == nil {
		return nil, errors.New(`no AS is listed; want lines such as "64500 EXAMPLE-NET, NL"`)
	}
	slices.Reverse(ases)
	slices.SortStableFunc(ases, func(a, b AS) int { return cmp.Compare(a.Number, b.Number) })
	return &List{slices.CompactFunc(ases, func(a, b AS) bool { return a.Number == b.Number })}, nil
}

func parseLine(line string) (AS, error) {
	if !utf8.ValidString(line) {
		return AS{}, errors.New("the text is not UTF-8; save the file as UTF-8")
	}
	line = strings.ReplaceAll(line, "\u00a0", " ")
	fields := entry.FindStringSubmatch(line)
	if fields == nil || grouped.MatchString(line) {
		return AS{}, fmt.Errorf(`%.60q should look like "64500 EXAMPLE-NET, NL"`, line)
	}
	number, err := strconv.ParseUint(fields[1], 10, 32)
	if err != nil {
		return AS{}, fmt.Errorf("%.60s is too large for an AS number", fields[1])
	}
	as := AS{Number: uint32(number), Name: fields[2]}
	if parts := country.FindStringSubmatch(as.Name); parts != nil {
		as.Name, as.Country = strings.TrimSpace(parts[1]), parts[2]
	}
	if line[0] == '"' || strings.HasPrefix(as.Name, `"`) { // A spreadsheet has quoted the cell.
		as.Name = strings.ReplaceAll(strings.TrimSuffix(strings.TrimPrefix(as.Name, `"`), `"`), `""`, `"`)
	}
	if as.Country == "ZZ" { // ISO 3166 has it for an unknown country.
		as.Country = ""
	}
	if as.Name == "-Reserved AS-" { // potaroo.net has it for want of a name.
		as.Name = ""
	}
	return as, nil
}

// Lookup returns at least the number.
func (l *List) Lookup(number uint32) AS {
	if l != nil {
		if i, ok := slices.BinarySearchFunc(l.ases, number, func(a AS, n uint32) int { return cmp.Compare(a.Number, n) }); ok {
			return l.ases[i]
		}
	}
	return AS{Number: number}
}

// Search returns the first ASes whose name holds some text, in any case.
func (l *List) Search(text string, limit int) []AS {
	found := []AS{}
	if l == nil {
		return found
	}
	text = strings.ToUpper(text)
	for _, as := range l.ases {
		if len(found) < limit && strings.Contains(strings.ToUpper(as.Name), text) {
			found = append(found, as)
		}
	}
	return found
}
