// Package binsfile reads a table of minute counters, as people and spreadsheets
// save one.
package binsfile

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/needle-bgp/needle/internal/base/textfile"
	"github.com/needle-bgp/needle/schemas"
)

const (
	// maxBytes holds several years of minutes.
	maxBytes = 128 << 20
	// maxCount is far above what any feed sends in a minute.
	maxCount = math.MaxUint32
)

var minuteHeadings = []string{"minute", "time", "timestamp", "datetime"}

// File is the counters of all sessions together.
type File struct {
	// Counters names those that the file has.
	Counters []string
	// Bins are in time order, one for each row, and have no session.
	Bins []*schemas.Bin
}

// Read returns a file's counters. Its errors name the file, line and column.
func Read(path string) (*File, error) {
	text, err := textfile.ReadText(path, maxBytes)
	if err != nil {
		return nil, err
	}
	f, err := parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return f, nil
}

// Silent reports whether a row stands for a minute with no feed. That cannot be
// told from a file that has only the rarer counters.
func (f *File) Silent(bin *schemas.Bin) bool {
	counts := bin.Counters()
	return !slices.ContainsFunc(counts[:], func(n *uint64) bool { return *n != 0 }) &&
		(slices.Contains(f.Counters, "updates") || slices.Contains(f.Counters, "announcements"))
}

func parse(text string) (*File, error) {
	names := schemas.CounterNames()
	minute, counters := findHeader(text)
	if counters == nil {
		return nil, fmt.Errorf("found no header with a column minute and at least one of %s", strings.Join(names[:], ", "))
	}
	layout := textfile.Layout{Columns: [][]string{{minute}}, IsKey: isTime}
	for _, name := range counters {
		layout.Columns = append(layout.Columns, []string{name})
	}
	columns, err := textfile.Parse(text, layout)
	if err != nil {
		return nil, err
	}
	minutes, err := parseMinutes(columns[0])
	if err != nil {
		return nil, err
	}
	f, lines := &File{Counters: counters}, map[int64]int{}
	for row, at := range minutes {
		cell, minute := columns[0][row], at.UnixMicro()
		if line, seen := lines[minute]; seen {
			return nil, cell.Errorf("line %d has this minute too; give one row for each minute, with the sum of all sessions", line)
		}
		lines[minute] = cell.Line
		f.Bins = append(f.Bins, &schemas.Bin{Minute: minute})
	}
	for i, name := range counters {
		counts, err := parseCounts(columns[i+1])
		if err != nil {
			return nil, fmt.Errorf("%w (in %s)", err, name)
		}
		position := slices.Index(names[:], name)
		for row, n := range counts {
			*f.Bins[row].Counters()[position] = uint64(n)
		}
	}
	slices.SortFunc(f.Bins, func(a, b *schemas.Bin) int { return cmp.Compare(a.Minute, b.Minute) })
	return f, nil
}

// findHeader returns the headings of the line, among the first, that names the
// minute and the most counters.
func findHeader(text string) (minute string, counters []string) {
	const searched = 100
	lines := strings.SplitN(text, "\n", searched+1)
	for _, line := range lines[:min(len(lines), searched)] {
		separators := ",;|\t"
		if !strings.ContainsAny(line, separators) {
			separators = " "
		}
		headings := map[string]bool{}
		for cell := range strings.FieldsFuncSeq(line, func(r rune) bool { return strings.ContainsRune(separators, r) }) {
			headings[textfile.Letters(cell)] = true
		}
		all := schemas.CounterNames()
		found := slices.DeleteFunc(all[:], func(name string) bool { return !headings[textfile.Letters(name)] })
		if i := slices.IndexFunc(minuteHeadings, func(h string) bool { return headings[h] }); i >= 0 && len(found) > len(counters) {
			minute, counters = minuteHeadings[i], found
		}
	}
	return minute, counters
}

var (
	thousands = regexp.MustCompile(`^[1-9]\d{0,2}[.,]\d{3}$`)
	marks     = strings.NewReplacer(".", "", ",", "")
)

func parseCounts(column textfile.Column) ([]float64, error) {
	// Counts are whole, so 1,234 has one reading, unless every cell has decimals.
	plain := slices.ContainsFunc(column, func(c textfile.Cell) bool { return !strings.ContainsAny(c.Text, ".,") })
	grouped := !slices.ContainsFunc(column, func(c textfile.Cell) bool { return !thousands.MatchString(c.Text) }) &&
		slices.ContainsFunc(column, func(c textfile.Cell) bool { return !strings.HasSuffix(c.Text, "000") })
	if plain || grouped {
		for i, cell := range column {
			if len(cell.Text) > 4 && thousands.MatchString(cell.Text) {
				column[i].Text = marks.Replace(cell.Text)
			}
		}
	}
	counts, err := column.Numbers()
	for i, n := range counts {
		if n < 0 || n > maxCount || n != math.Trunc(n) {
			return nil, column[i].Errorf("%.40q is not a whole number from 0 to %d", column[i].Text, uint64(maxCount))
		}
	}
	return counts, err
}
