package download

import (
	"context"
	"fmt"
	"slices"
	"time"
)

const minute = "2006-01-02 15:04"

// plan returns the files that cover a span, and a sentence for each hole.
func (c *catalogue) plan(ctx context.Context, dumps, updates series, from, to time.Time) (files []file, gaps []string) {
	start := from
	if dump, ok := c.lastDump(ctx, dumps, from); ok {
		files, start = append(files, dump), dump.stamp
	} else {
		gaps = append(gaps, fmt.Sprintf("%s has no table dump from %s to %s, so the routes at the start are unknown",
			c.collector, monthOf(from).AddDate(0, -1, 0).Format(minute), from.Format(minute)))
	}

	var all []file
	for month := monthOf(start); month.Before(to); month = month.AddDate(0, 1, 0) {
		all = append(all, c.month(ctx, updates, month)...)
	}
	if all = inOrder(all); upTo(all, start) == 0 {
		all = inOrder(append(all, c.month(ctx, updates, monthOf(start).AddDate(0, -1, 0))...))
	}

	// A file runs until the next begins, which off the grid is a little late.
	every := cadence(all, updates.every)
	grace := every / 2
	covered := start
	gap := func(until time.Time) {
		if until.Sub(covered) > grace {
			gaps = append(gaps, fmt.Sprintf("%s has no updates from %s to %s", c.collector, covered.Format(minute), until.Format(minute)))
		}
	}
	for _, f := range all[max(upTo(all, start)-1, 0):] {
		if end := f.stamp.Add(every); f.stamp.Before(to) && end.Add(grace).After(start) {
			gap(f.stamp)
			files, covered = append(files, f), end
		}
	}
	gap(to)
	return files, gaps
}

// lastDump looks in the month of t and in the one before.
func (c *catalogue) lastDump(ctx context.Context, dumps series, t time.Time) (file, bool) {
	for _, month := range []time.Time{t, monthOf(t).AddDate(0, -1, 0)} {
		files := inOrder(c.month(ctx, dumps, month))
		if n := upTo(files, t); n > 0 {
			return files[n-1], true
		}
	}
	return file{}, false
}

// cadence returns the time that a file covers. That is today's, unless enough
// files show that it was longer in their day.
func cadence(files []file, today time.Duration) time.Duration {
	const enough = 50
	if len(files) < enough {
		return today
	}
	steps := make([]time.Duration, len(files)-1)
	for i := range steps {
		steps[i] = files[i+1].stamp.Sub(files[i].stamp)
	}
	slices.Sort(steps)
	return max(today, steps[len(steps)/10])
}
