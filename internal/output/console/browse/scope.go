package browse

import (
	"context"
	"time"
)

// Scope is what a page is about: a dataset, and the times from From up to To.
type Scope struct {
	Dataset string    `json:"dataset"`
	From    time.Time `json:"from"`
	To      time.Time `json:"to"`
	// Limit is the most rows of a long list.
	Limit int `json:"limit"`
}

// Around returns the scope of a period, with some time before and after it. A
// period with no end lasts as long as the scope.
func (s Scope) Around(start time.Time, end *time.Time) Scope {
	if end == nil {
		end = new(s.To)
	}
	margin := max(end.Sub(start)/4, 20*time.Minute)
	s.From, s.To = start.Add(-margin).Truncate(time.Minute), end.Add(margin).Truncate(time.Minute)
	return s
}

// Dataset is the span of a dataset's results.
type Dataset struct {
	Name  string    `json:"name"`
	First time.Time `json:"first"`
	Last  time.Time `json:"last"`
}

// Datasets lists those with any result, the one last written to first.
func Datasets(ctx context.Context, db Querier) (datasets []Dataset, _ error) {
	b := newBatch(ctx, db, Scope{Limit: 1000}, nil)
	fetch(b, &datasets, `(
		SELECT dataset AS name, toStartOfMinute(min(time)) AS first, toStartOfMinute(max(time)) + 60 AS last, max(inserted) AS written
		FROM (
			SELECT dataset, minute AS time, inserted FROM bins_rows
			UNION ALL SELECT dataset, toDateTime(since, 'UTC'), inserted FROM sessions_rows
			UNION ALL SELECT dataset, toDateTime(start, 'UTC'), inserted FROM detours_rows
			UNION ALL SELECT dataset, toDateTime(start, 'UTC'), inserted FROM outages_rows)
		GROUP BY dataset) ORDER BY written DESC, name`+limited)
	return datasets, b.wait()
}
