// Package prose writes numbers, durations and lists the way reports say them.
package prose

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// Integer is any count.
type Integer interface {
	~int | ~int64 | ~uint32 | ~uint64
}

// Number writes a count with commas between thousands.
func Number[N Integer](n N) string {
	text := fmt.Sprint(n)
	for i := len(text) - 3; i > 0 && text[i-1] != '-'; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}

// Count writes "1 prefix" or "12,400 prefixes". The noun's plural is regular.
func Count[N Integer](n N, noun string) string {
	switch {
	case n == 1:
	case strings.HasSuffix(noun, "x"), strings.HasSuffix(noun, "s"), strings.HasSuffix(noun, "S"):
		noun += "es"
	case strings.HasSuffix(noun, "cy"), strings.HasSuffix(noun, "ry"):
		noun = noun[:len(noun)-1] + "ies"
	default:
		noun += "s"
	}
	return Number(n) + " " + noun
}

// Percent writes a share from 0 to 1 with about two significant digits.
func Percent(share float64) string {
	switch p := 100 * share; {
	case p == 0:
		return "0%"
	case p < 0.01:
		return "under 0.01%"
	case p < 0.995:
		return strconv.FormatFloat(p, 'f', 2, 64) + "%"
	case p < 9.95:
		return strconv.FormatFloat(p, 'f', 1, 64) + "%"
	default:
		return strconv.FormatFloat(p, 'f', 0, 64) + "%"
	}
}

// Duration writes d in the one unit that suits it.
func Duration(d time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case d < 100*time.Second:
		return Count(int64(d.Round(time.Second)/time.Second), "second")
	case d < 100*time.Minute:
		return Count(int64(d.Round(time.Minute)/time.Minute), "minute")
	case d < 3*day:
		return strings.TrimSuffix(strconv.FormatFloat(d.Hours(), 'f', 1, 64), ".0") + " hours"
	}
	return Count(int64(d.Round(day)/day), "day")
}

// List writes "a", "a and b" or "a, b and c".
func List(items []string) string {
	if n := len(items); n > 1 {
		return strings.Join(items[:n-1], ", ") + " and " + items[n-1]
	}
	return strings.Join(items, "")
}

// ASes writes "AS1, AS2 and AS3".
func ASes(ases []uint32) string {
	names := make([]string, len(ases))
	for i, as := range ases {
		names[i] = fmt.Sprint("AS", as)
	}
	return List(names)
}

// Sentence gives text a capital and a full stop.
func Sentence(text string) string {
	first, size := utf8.DecodeRuneInString(text)
	return string(unicode.ToUpper(first)) + text[size:] + "."
}
