package binsfile

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/needle-bgp/needle/internal/base/textfile"
)

// notation reads a cell that [tidy] has prepared.
type notation func(text string) (time.Time, bool)

var (
	yearFirst  = dated("2006-1-2", "2006/1/2", "2006.1.2", "2-Jan-2006", "2-Jan-06", "2 Jan 2006", "Jan 2, 2006", "2 January 2006", "January 2, 2006")
	monthFirst = dated("1/2/2006", "1/2/06", "1-2-2006")
	dayFirst   = dated("2/1/2006", "2/1/06", "2-1-2006", "2.1.2006", "2.1.06")
)

// dated reads one of the dates and a time of day, in UTC unless it has a zone.
// A spreadsheet leaves out the time at midnight.
func dated(dates ...string) notation {
	var layouts []string
	for _, date := range dates {
		for _, clock := range [...]string{"T15:04:05", "T15:04", " 15:04:05", " 15:04", " 3:04:05 PM", " 3:04 PM", ", 15:04:05", ", 15:04"} {
			for _, zone := range [...]string{"Z07:00", "", "Z0700", "Z07", " Z07:00", " Z0700"} {
				layouts = append(layouts, date+clock+zone)
			}
		}
		layouts = append(layouts, date)
	}
	return func(text string) (time.Time, bool) {
		if !strings.ContainsAny(text, "-/., ") {
			return time.Time{}, false
		}
		for _, layout := range layouts {
			if t, err := time.Parse(layout, text); err == nil {
				return t, true
			}
		}
		return time.Time{}, false
	}
}

// numeric reads a spreadsheet's days since 1900, or Unix time in seconds or
// milliseconds. For the years of BGP their ranges are far apart.
func numeric(text string) (time.Time, bool) {
	n, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
	const days1900To1970, secondsPerDay = 25569, 86400
	switch {
	case err != nil:
	case n >= 30_000 && n < 80_000:
		return time.Unix(int64((n-days1900To1970)*secondsPerDay), 0).Round(time.Minute), true
	case n >= 4e8 && n < 5e9:
		return time.Unix(int64(n), 0), true
	case n >= 4e11 && n < 5e12:
		return time.UnixMilli(int64(n)), true
	}
	return time.Time{}, false
}

func tidy(text string) string {
	text = strings.ToUpper(strings.Join(strings.Fields(strings.TrimPrefix(text, "'")), " "))
	return strings.TrimSuffix(strings.TrimSuffix(text, " UTC"), " GMT")
}

func parseTime(cell string, order notation) (time.Time, bool) {
	text := tidy(cell)
	for _, read := range [...]notation{numeric, yearFirst, order} {
		if t, ok := read(text); ok {
			return t.Truncate(time.Minute), t.Year() >= 1980 && t.Year() < 2200
		}
	}
	return time.Time{}, false
}

func isTime(cell string) bool {
	_, american := parseTime(cell, monthFirst)
	_, european := parseTime(cell, dayFirst)
	return american || european
}

// parseMinutes reads a date such as 3/4/2024 in the order that suits the whole
// column. If both do, it takes the one in which the days follow each other.
func parseMinutes(column textfile.Column) ([]time.Time, error) {
	read := func(order notation) (times []time.Time) {
		for _, cell := range column {
			t, ok := parseTime(cell.Text, order)
			if !ok {
				break
			}
			times = append(times, t)
		}
		return times
	}
	span := func(times []time.Time) time.Duration {
		return slices.MaxFunc(times, time.Time.Compare).Sub(slices.MinFunc(times, time.Time.Compare))
	}
	one, other := read(monthFirst), read(dayFirst)
	if len(other) > len(one) || len(other) == len(one) && len(one) > 0 && span(other) < span(one) {
		one, other = other, one
	}
	if len(one) < len(column) {
		cell := column[len(one)]
		return nil, cell.Errorf("%.40q is not a time, such as 2024-01-31T18:45:00Z (in minute)", cell.Text)
	}
	for i := range other {
		if len(other) == len(one) && !one[i].Equal(other[i]) && span(one) == span(other) {
			return nil, column[i].Errorf("%q may have the day or the month first; write the year first, as in 2024-01-31 18:45", column[i].Text)
		} else if !one[i].Equal(other[i]) {
			break
		}
	}
	return one, nil
}
