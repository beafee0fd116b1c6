package textfile

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
)

// blanks, as a separator, stands for any run of spaces and tabs.
const blanks = ' '

// row has no empty cell at its end.
type row struct {
	cells     []string
	line, end int // They differ if a quoted cell holds a line break.
	comment   bool
}

func (r row) cell(i int) string {
	if i >= len(r.cells) {
		return ""
	}
	return r.cells[i]
}

// split returns the rows that are not empty. Comments are among them, because a
// header is often written as one.
func split(text string, sep byte) ([]row, error) {
	var rows []row
	for s := (scanner{text: text, sep: sep}); s.text != ""; {
		r, err := s.row()
		if err != nil {
			return nil, err
		}
		if len(r.cells) > 0 {
			rows = append(rows, r)
		}
	}
	return rows, nil
}

// declaredSeparator reads the line with which Excel names its separator.
func declaredSeparator(line string) (byte, bool) {
	line = strings.TrimPrefix(line, `"`)
	if len(line) > 4 && strings.EqualFold(line[:4], "sep=") {
		return line[4], true
	}
	return 0, false
}

// scanner is more forgiving than encoding/csv: blanks may surround a quoted
// cell, and a quote within a plain cell is text. Unlike that package's lazy
// mode, it does not let a stray quote swallow the rows after it.
type scanner struct {
	text string
	sep  byte
	line int
}

// row reads one row. After an error it still returns the cells it has.
func (s *scanner) row() (row, error) {
	s.line++
	r := row{line: s.line}
	line, rest, _ := strings.Cut(s.text, "\n")
	if line = trim(line); strings.HasPrefix(line, "#") || strings.HasPrefix(line, "//") {
		s.text = rest
		comment := scanner{text: strings.TrimLeft(line, "#/"), sep: s.sep}
		r.cells, _ = comment.cells() // A comment need not be well formed.
		r.comment, r.end = true, s.line
		return r, nil
	}
	var err error
	if r.cells, err = s.cells(); err != nil {
		err = Cell{Line: r.line, Column: len(r.cells)}.Errorf("%w", err)
	}
	r.end = s.line
	return r, err
}

func (s *scanner) cells() ([]string, error) {
	var cells []string
	used := 0
	for {
		cell, err := s.cell()
		if cells = append(cells, cell); err != nil {
			return cells, err
		}
		if cell != "" {
			used = len(cells)
		}
		if s.text == "" {
			return cells[:used], nil
		}
		end := s.text[0]
		if s.text = s.text[1:]; end == '\n' {
			return cells[:used], nil
		}
	}
}

// cell stops before the separator or line end that follows it.
func (s *scanner) cell() (string, error) {
	s.text = strings.TrimLeftFunc(s.text, func(r rune) bool {
		return r == ' ' || r == '\t' && s.sep != '\t'
	})
	if s.sep == blanks && strings.HasPrefix(s.text, "#") {
		s.until(func(c byte) bool { return c == '\n' })
		return "", nil
	}
	if strings.HasPrefix(s.text, `="`) { // How Excel is told that a cell is text.
		s.text = s.text[1:]
	}
	if !strings.HasPrefix(s.text, `"`) {
		return trim(s.until(s.ends)), nil
	}

	var parts []string // Between doubled quotes.
	for strings.HasPrefix(s.text, `"`) {
		part, rest, closed := strings.Cut(s.text[1:], `"`)
		if !closed {
			return "", errors.New("the quote is never closed")
		}
		parts, s.text = append(parts, part), rest
	}
	cell := strings.Join(parts, `"`)
	breaks := strings.Count(cell, "\n")
	s.line += breaks
	after := s.until(s.ends)
	if breaks > 0 && trim(after) != "" {
		return "", fmt.Errorf("the quote is not closed before another opens on line %d", s.line)
	}
	return trim(cell + after), nil
}

func (s *scanner) ends(c byte) bool {
	return c == '\n' || c == s.sep || c == '\t' && s.sep == blanks
}

func (s *scanner) until(stop func(byte) bool) string {
	n := 0
	for n < len(s.text) && !stop(s.text[n]) {
		n++
	}
	read := s.text[:n]
	s.text = s.text[n:]
	return read
}

// trim also removes the invisible characters that come with pasted text.
func trim(s string) string {
	return strings.TrimFunc(s, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
}
