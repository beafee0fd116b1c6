// Package format prints query results for people, programs and spreadsheets.
// No format lets a stored control character reach the terminal.
package format

import (
	"bufio"
	"encoding/csv"
	"fmt"
	"io"
	"strings"
)

// Writer is a store.Output. Flush completes the result.
type Writer interface {
	Header(columns []string) error
	Row(values []any) error
	Flush() error
}

// New returns a Writer of the format table, json, csv or tsv.
func New(format string, w io.Writer) (Writer, error) {
	switch format {
	case "table":
		return &aligned{w: bufio.NewWriter(w)}, nil
	case "json":
		return &jsonLines{w: bufio.NewWriter(w)}, nil
	case "csv":
		c := csv.NewWriter(w)
		return &separated{write: c.Write, flush: func() error { c.Flush(); return c.Error() }}, nil
	case "tsv":
		b := bufio.NewWriter(w)
		write := func(cells []string) error { return writeLine(b, strings.Join(cells, "\t")) }
		return &separated{write: write, flush: b.Flush}, nil
	}
	return nil, fmt.Errorf("unknown format %q: use table, json, csv or tsv", format)
}

func writeLine(w *bufio.Writer, line string) error {
	_, err := w.WriteString(line + "\n")
	return err
}

// separated writes CSV or TSV, either of which may be opened in a spreadsheet.
type separated struct {
	write func(cells []string) error
	flush func() error
}

func (s *separated) Header(columns []string) error {
	cells := make([]string, len(columns))
	for i, c := range columns {
		cells[i] = inert(escape(c))
	}
	return s.write(cells)
}

func (s *separated) Row(values []any) error {
	cells := make([]string, len(values))
	for i, v := range values {
		if cells[i] = cell(v); !isNumber(v) {
			cells[i] = inert(cells[i])
		}
	}
	return s.write(cells)
}

func (s *separated) Flush() error { return s.flush() }

// inert keeps a spreadsheet from taking text for a formula, even once it has
// trimmed spaces or quotes from it.
func inert(text string) string {
	if start := strings.TrimLeft(text, ` "`); start != "" && strings.IndexByte("=+-@", start[0]) >= 0 {
		return "'" + text
	}
	return text
}

// jsonLines writes an object for each row, with keys in the query's order.
type jsonLines struct {
	w    *bufio.Writer
	keys []string
}

func (j *jsonLines) Header(columns []string) error {
	for _, c := range columns {
		j.keys = append(j.keys, jsonText(c)+":")
	}
	return nil
}

func (j *jsonLines) Row(values []any) error {
	fields := make([]string, len(values))
	for i, v := range values {
		fields[i] = j.keys[i] + jsonText(v)
	}
	return writeLine(j.w, "{"+strings.Join(fields, ",")+"}")
}

func (j *jsonLines) Flush() error { return j.w.Flush() }
