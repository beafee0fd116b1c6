// Package textfile reads files that people type or that spreadsheets save.
//
// It takes any common encoding, line end, separator and way of writing
// numbers, and passes over titles, comments and empty rows. Where a file could
// mean two things, it is refused with the line and column.
package textfile

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// Layout says what to find in a file.
type Layout struct {
	// Columns holds each wanted column's headings, in lower case. The first
	// heading names the column in errors. A file with no header must have
	// exactly these columns, in this order but for the key.
	Columns [][]string
	// IsKey recognises a valid cell of the first column. The first row with such
	// a cell reveals the separator.
	IsKey func(cell string) bool
}

// Cell is a value and its place. Lines and columns count from 1.
type Cell struct {
	Text         string
	Line, Column int
}

// Errorf returns an error that begins with the cell's place.
func (c Cell) Errorf(format string, args ...any) error {
	return fmt.Errorf("line %d, column %d: %w", c.Line, c.Column, fmt.Errorf(format, args...))
}

// Column is one cell from each row of data.
type Column []Cell

// Parse returns the layout's columns, all of one length, from text that [Text]
// has decoded. Keys after the first are not checked.
func Parse(text string, layout Layout) ([]Column, error) {
	sep, first, ok := layout.sniff(text)
	if !ok {
		return nil, fmt.Errorf("found no row with %s", layout)
	}
	rows, err := split(text, sep)
	if err != nil {
		return nil, err
	}
	start := slices.IndexFunc(rows, func(r row) bool { return r.end >= first })
	if start < 0 {
		return nil, fmt.Errorf("found no row with %s", layout)
	}
	shape, err := layout.shape(rows, start)
	if err != nil {
		return nil, err
	}

	columns := make([]Column, len(layout.Columns))
	for _, r := range rows[shape.start:] {
		if r.comment || shape.isFurniture(r) {
			continue
		}
		if len(r.cells) > shape.width {
			extra := Cell{Line: r.line, Column: shape.width + 1}
			return nil, extra.Errorf("%d cells, want %d; put quotes around a value that holds the separator", len(r.cells), shape.width)
		}
		for i, position := range shape.positions {
			text, _, _ := strings.Cut(r.cell(position), " #")
			cell := Cell{Text: trim(text), Line: r.line, Column: position + 1}
			if cell.Text == "" {
				return nil, cell.Errorf("no value for %s", layout.Columns[i][0])
			}
			columns[i] = append(columns[i], cell)
		}
	}
	return columns, nil
}

func (l Layout) String() string {
	names := make([]string, len(l.Columns))
	for i, headings := range l.Columns {
		names[i] = headings[0]
	}
	return "the columns " + strings.Join(names, ", ")
}

// sniff finds the separator, and the first line that it splits into data.
func (l Layout) sniff(text string) (sep byte, number int, ok bool) {
	// A comma may be part of a number and a blank part of anything, so they go last.
	separators := []byte{'\t', ';', '|', ',', blanks}
	for line := range strings.SplitSeq(text, "\n") {
		number++
		if declared, ok := declaredSeparator(line); ok {
			separators = []byte{declared}
		}
		for _, sep := range separators {
			s := scanner{text: line, sep: sep}
			r, _ := s.row() // A quoted cell may go on in the next line.
			if !r.comment && len(r.cells) >= len(l.Columns) && slices.ContainsFunc(r.cells, l.IsKey) {
				return sep, number, true
			}
		}
	}
	return 0, 0, false
}

// shape is where a file keeps its data.
type shape struct {
	start     int   // The first row.
	width     int   // The most cells in a row.
	positions []int // Of the layout's columns.
	header    []string
}

// shape reads the rows above the first one that is known to be data. They may
// hold mistyped data too, which must not pass for a title.
func (l Layout) shape(rows []row, first int) (shape, error) {
	for _, comments := range []bool{false, true} {
		for i, r := range slices.Backward(rows[:first]) {
			if r.comment != comments {
				continue
			}
			positions, err := l.match(r)
			if err != nil {
				return shape{}, err
			}
			if positions != nil && l.IsKey(rows[first].cell(positions[0])) {
				return shape{start: i + 1, width: len(r.cells), positions: positions, header: r.cells}, nil
			}
		}
	}

	data := rows[first]
	s := shape{start: first, width: len(data.cells)}
	key := slices.IndexFunc(data.cells, l.IsKey)
	for i, cell := range data.cells {
		if cell != "" && i != key {
			s.positions = append(s.positions, i)
		}
	}
	if key < 0 || len(s.positions) != len(l.Columns)-1 {
		return shape{}, fmt.Errorf("line %d: cannot tell which cell is which; add a header that names %s", data.line, l)
	}
	s.positions = slices.Insert(s.positions, 0, key)
	for i, r := range slices.Backward(rows[:first]) {
		if !r.comment && len(r.cells) <= s.width && resemblesData(r, s.positions) {
			s.start = i
		}
	}
	return s, nil
}

// match returns the positions of the columns if the row is a header.
func (l Layout) match(r row) ([]int, error) {
	var positions []int
	var err error
	for _, headings := range l.Columns {
		found := -1
		for i, cell := range r.cells {
			if !slices.ContainsFunc(headings, func(h string) bool { return Letters(h) == Letters(cell) }) {
				continue
			}
			if found >= 0 {
				err = Cell{Line: r.line, Column: i + 1}.Errorf("both %q and %q could be the %s; rename one", r.cells[found], cell, headings[0])
			}
			found = i
		}
		if found < 0 {
			return nil, nil
		}
		positions = append(positions, found)
	}
	return positions, err
}

// isFurniture recognises a repeated header, a rule or fence, or a row of totals.
func (s shape) isFurniture(r row) bool {
	switch Letters(r.cell(s.positions[0])) {
	case "total", "totals", "grandtotal", "sum":
		return true
	}
	return slices.Equal(r.cells, s.header) || !slices.ContainsFunc(r.cells, func(cell string) bool {
		return strings.Trim(cell, "-=+:` ") != ""
	})
}

// Letters reduces a heading to its letters and digits, in lower case.
func Letters(heading string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, heading)
}

// resemblesData tells a mistyped row from a title: its key is one word with a
// digit in it, or each of its other cells starts with a digit.
func resemblesData(r row, positions []int) bool {
	const digits = "0123456789"
	if key := r.cell(positions[0]); strings.ContainsAny(key, digits) && !strings.Contains(key, " ") {
		return true
	}
	return !slices.ContainsFunc(positions[1:], func(i int) bool { return strings.IndexAny(r.cell(i), digits) != 0 })
}
