package console

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/needle-bgp/needle/internal/output/console/browse"
)

const (
	pageRows = 25
	apiRows  = 1000
	maxRows  = 10000
	// A dataset with results this recent is taken to be live.
	liveWithin = 15 * time.Minute
)

// period is a range of time that ends with its dataset.
type period struct {
	Name   string
	length time.Duration
}

var periods = []period{{"1h", time.Hour}, {"6h", 6 * time.Hour}, {"24h", 24 * time.Hour}, {"7d", 7 * 24 * time.Hour}, {"all", 1<<63 - 1}}

// visit is one request, with its scope worked out.
type visit struct {
	browse.Scope
	Datasets []browse.Dataset
	// Live says that the dataset's present is the clock's.
	Live bool
	// Period names the range, unless it was given as times.
	Period string

	request *http.Request
	query   url.Values
}

func (c *Console) newVisit(ctx context.Context, r *http.Request, rows int) (v *visit, err error) {
	v = &visit{request: r, query: r.URL.Query()}
	if v.Limit, err = strconv.Atoi(cmp.Or(v.query.Get("limit"), strconv.Itoa(rows))); err != nil || v.Limit < 1 || v.Limit > maxRows {
		return v, fmt.Errorf("%w: limit should be a number from 1 to %d", errRequest, maxRows)
	}
	if v.Datasets, err = browse.Datasets(ctx, c.db); err != nil {
		return v, err
	}
	now, asked := time.Now().UTC().Truncate(time.Minute).Add(time.Minute), v.query.Get("dataset")
	dataset := browse.Dataset{Name: cmp.Or(asked, c.options.Dataset), First: now.Add(-time.Hour), Last: now}
	switch i := slices.IndexFunc(v.Datasets, func(d browse.Dataset) bool { return d.Name == dataset.Name }); {
	case i >= 0:
		dataset = v.Datasets[i]
	case dataset.Name != c.options.Dataset:
		return v, fmt.Errorf("%w: there is no dataset %.64q", browse.ErrNotFound, asked)
	case c.options.Live:
		v.Datasets = append(v.Datasets, dataset)
	case asked == "" && len(v.Datasets) > 0:
		dataset = v.Datasets[0]
	}
	v.Dataset = dataset.Name
	if v.Live = c.options.Live && dataset.Name == c.options.Dataset || now.Sub(dataset.Last).Abs() < liveWithin; v.Live && now.After(dataset.Last) {
		dataset.Last = now
	}
	return v, v.setRange(dataset)
}

func (v *visit) setRange(d browse.Dataset) (err error) {
	v.Period = "all"
	if v.Live {
		v.Period = "24h"
	}
	v.Period = cmp.Or(v.query.Get("last"), v.Period)
	i := slices.IndexFunc(periods, func(p period) bool { return p.Name == v.Period })
	if i < 0 {
		return fmt.Errorf("%w: last should be 1h, 6h, 24h, 7d or all", errRequest)
	}
	if v.query.Get("from") != "" || v.query.Get("to") != "" {
		v.Period = ""
	}
	if v.To, err = v.time("to", d.Last); err != nil {
		return err
	}
	if v.From, err = v.time("from", v.To.Add(-min(periods[i].length, max(v.To.Sub(d.First), time.Minute)))); err != nil {
		return err
	}
	if !v.From.Before(v.To) {
		return fmt.Errorf("%w: from should be before to", errRequest)
	}
	return nil
}

// inputTime is how a browser's field for a time writes it.
const inputTime = "2006-01-02T15:04"

func (v *visit) time(name string, otherwise time.Time) (time.Time, error) {
	text := v.query.Get(name)
	if text == "" {
		return otherwise, nil
	}
	for _, layout := range []string{inputTime, time.RFC3339, "2006-01-02T15:04:05", time.DateTime, "2006-01-02 15:04", time.DateOnly} {
		if t, err := time.Parse(layout, text); err == nil && t.Year() >= 1970 && t.Year() < 2106 {
			return t.UTC(), nil
		}
	}
	return time.Time{}, fmt.Errorf("%w: %s is %.40q; want a time in UTC from 1970 to 2105, such as 2024-01-31T18:00", errRequest, name, text)
}
