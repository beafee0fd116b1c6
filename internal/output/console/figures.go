package console

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/needle-bgp/needle/internal/output/console/browse"
	"github.com/needle-bgp/needle/internal/output/console/chart"
)

func activityChart(a browse.Activity, label, class string, samples []browse.Sample) chart.Chart {
	series := chart.Series{Class: class}
	for _, s := range samples {
		series.Points = append(series.Points, chart.Point(s))
	}
	if a.Step > 60 {
		label += fmt.Sprintf(", highest of each %d minutes", a.Step/60)
	}
	return chart.Chart{Label: label, From: a.From, To: a.To, Step: time.Duration(a.Step) * time.Second, Series: []chart.Series{series}}
}

// level is the seismograph, with quakes marked.
func (s *site) level(a browse.Activity, quakes []browse.Quake) chart.Chart {
	c := activityChart(a, "Level", "usual", a.Level)
	c.Threshold, c.ThresholdLabel = 1, "abnormal from 1"
	for _, q := range quakes {
		c.Bands = append(c.Bands, chart.Band{
			From: q.Start, To: q.End, Class: "quake", Title: fmt.Sprintf("Quake of magnitude %.1f", q.Magnitude), Href: s.href("quakes", q.ID),
		})
	}
	return c
}

// updates is the updates a minute, with a period marked if its ends are given.
func (s *site) updates(a browse.Activity, period ...time.Time) chart.Chart {
	c := activityChart(a, "Updates a minute", "plain", a.Updates)
	if c.Whole = true; len(period) == 2 {
		c.Bands = []chart.Band{{From: period[0], To: period[1], Class: "quake", Title: "While it lasted"}}
	}
	return c
}

// stream is the moves of an incident from one neighbour to another.
type stream struct {
	// Move is the largest.
	browse.Cause
	Routers []string
}

// flowOf joins the moves that several routers made alike. One event may move at
// them all, so a stream's share is that of its largest move.
func flowOf(causes []browse.Cause) (streams []stream) {
	for _, c := range slices.SortedStableFunc(slices.Values(causes), func(a, b browse.Cause) int { return cmp.Compare(b.Share, a.Share) }) {
		i := slices.IndexFunc(streams, func(s stream) bool { return s.FromNeighbour == c.FromNeighbour && s.ToNeighbour == c.ToNeighbour })
		if i < 0 {
			i, streams = len(streams), append(streams, stream{Cause: c})
		}
		streams[i].Routers = append(streams[i].Routers, cmp.Or(c.RouterName, c.Router))
	}
	return streams
}
