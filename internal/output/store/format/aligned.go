package format

import (
	"bufio"
	"strings"
	"unicode/utf8"
)

// pageRows bounds the rows held back to measure the columns.
const pageRows = 10_000

// aligned writes columns, with numbers flush right.
type aligned struct {
	w      *bufio.Writer
	widths []int
	right  []bool
	page   [][]string
}

func (a *aligned) Header(columns []string) error {
	a.widths, a.right = make([]int, len(columns)), make([]bool, len(columns))
	cells := make([]string, len(columns))
	for i, c := range columns {
		cells[i] = escape(c)
	}
	return a.add(cells)
}

func (a *aligned) Row(values []any) error {
	cells := make([]string, len(values))
	for i, v := range values {
		cells[i] = cell(v)
		a.right[i] = a.right[i] || isNumber(v)
	}
	return a.add(cells)
}

func (a *aligned) add(cells []string) error {
	for i, c := range cells {
		a.widths[i] = max(a.widths[i], utf8.RuneCountInString(c))
	}
	if a.page = append(a.page, cells); len(a.page) < pageRows {
		return nil
	}
	return a.Flush()
}

func (a *aligned) Flush() error {
	for _, cells := range a.page {
		for i, c := range cells {
			padding := strings.Repeat(" ", a.widths[i]-utf8.RuneCountInString(c))
			if a.right[i] {
				cells[i] = padding + c
			} else {
				cells[i] = c + padding
			}
		}
		if err := writeLine(a.w, strings.TrimRight(strings.Join(cells, "  "), " ")); err != nil {
			return err
		}
	}
	a.page = a.page[:0]
	return a.w.Flush()
}
