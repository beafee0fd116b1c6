package textfile

import (
	"regexp"
	"strconv"
	"strings"
)

// notation is a decimal mark, with the other mark grouping thousands.
type notation struct {
	decimal, group string
	pattern        *regexp.Regexp
}

var (
	decimalPoint = newNotation(".", ",")
	decimalComma = newNotation(",", ".")
)

// groupers never mark decimals, in any locale.
const groupers = " \u00a0\u202f\u2009'’_"

func newNotation(decimal, group string) notation {
	g, d := "["+group+groupers+"]", "["+decimal+"]"
	whole := `\d*|[1-9]\d{0,2}(` + g + `\d{3})+|[1-9]\d?(` + g + `\d{2})+` + g + `\d{3}` // The last is Indian.
	return notation{decimal, group, regexp.MustCompile(`^[+-]?(` + whole + `)(` + d + `\d*)?([eE][+-]?\d+)?$`)}
}

func (n notation) parse(text string) (float64, bool) {
	if !n.pattern.MatchString(text) {
		return 0, false
	}
	digits := strings.Map(func(r rune) rune {
		if strings.ContainsRune(n.group+groupers, r) {
			return -1
		}
		return r
	}, text)
	value, err := strconv.ParseFloat(strings.Replace(digits, n.decimal, ".", 1), 64)
	return value, err == nil
}

// Numbers returns the column's values, which are all finite.
//
// A cell such as 1,234 has two readings. It takes the one that agrees with the
// rest of the column, and is an error if no other cell settles the matter.
func (c Column) Numbers() ([]float64, error) {
	points, commas := make([]float64, len(c)), make([]float64, len(c))
	var needsPoint, needsComma, ambiguous *Cell
	for i := range c {
		cell := &c[i]
		text := strings.TrimPrefix(cell.Text, "'") // Excel's mark for text.
		if n, err := strconv.ParseUint(text, 10, 64); err == nil {
			points[i], commas[i] = float64(n), float64(n)
			continue
		}
		var asPoint, asComma bool
		points[i], asPoint = decimalPoint.parse(text)
		commas[i], asComma = decimalComma.parse(text)
		switch {
		case !asPoint && !asComma:
			return nil, cell.Errorf("%.40q is not a number", cell.Text)
		case !asComma:
			needsPoint = cell
		case !asPoint:
			needsComma = cell
		case points[i] != commas[i] && strings.ContainsAny(text, "eE"):
			// No one groups thousands before an exponent.
			if strings.Contains(text, ".") {
				needsPoint = cell
			} else {
				needsComma = cell
			}
		case points[i] != commas[i] && ambiguous == nil:
			ambiguous = cell
		}
		if needsPoint != nil && needsComma != nil {
			other := needsPoint
			if other == cell {
				other = needsComma
			}
			return nil, cell.Errorf("%q has another decimal mark than %q on line %d", cell.Text, other.Text, other.Line)
		}
	}
	switch {
	case needsComma != nil:
		return commas, nil
	case needsPoint == nil && ambiguous != nil:
		return nil, ambiguous.Errorf("%q is ambiguous, as its mark may set off thousands or decimals; write plain digits", ambiguous.Text)
	}
	return points, nil
}
