// Package chart draws values over time as SVG.
//
// A chart fills whatever width it gets without scaling its text: labels are
// placed in percent, and only the inner plot is stretched.
package chart

import (
	_ "embed"
	"fmt"
	"html/template"
	"strings"
	"time"
)

// Point is a value from some time on.
type Point struct {
	Time  time.Time
	Value float64
}

// Series is points in time order. Class picks its colour from the stylesheet.
type Series struct {
	Class  string
	Points []Point
}

// Band marks a period. Href may be empty.
type Band struct {
	From, To           time.Time
	Class, Title, Href string
}

// Chart has a vertical axis that starts at 0.
type Chart struct {
	// Label names the vertical axis.
	Label    string
	From, To time.Time
	// Step is how long a point lasts, and so leaves gaps. With none, a point lasts
	// until the next.
	Step   time.Duration
	Series []Series
	Bands  []Band
	// Threshold, if not 0, is drawn as a line.
	Threshold      float64
	ThresholdLabel string
	// Whole says that values are counts.
	Whole bool
	// Cursor, if set, is a line that a script may move.
	Cursor time.Time
}

// The plot's own units.
const width, height = 1000, 100

//go:embed chart.html
var markup string

var svg = template.Must(template.New("chart").Parse(markup))

type drawing struct {
	Chart
	X, Y       []tick
	Areas      []area
	Spans      []span
	Limit, Now string
	Readings   string
}

type area struct{ Class, Fill, Line string }

type span struct {
	Band
	X, Width string
}

// SVG returns a figure element.
func (c Chart) SVG() (template.HTML, error) {
	top := c.Threshold * 1.2
	for _, s := range c.Series {
		for _, p := range s.Points {
			top = max(top, p.Value)
		}
	}
	d := drawing{Chart: c, X: c.timeTicks(), Readings: c.readings()}
	d.Y, top = valueTicks(top, c.Whole)
	for _, s := range c.Series {
		d.Areas = append(d.Areas, c.area(s, top))
	}
	for _, b := range c.Bands {
		from, to := c.share(b.From), c.share(b.To)
		d.Spans = append(d.Spans, span{b, percent(from), percent(max(to-from, 0.004))})
	}
	if c.Threshold > 0 {
		d.Limit = percent(1 - c.Threshold/top)
	}
	if !c.Cursor.IsZero() {
		d.Now = percent(c.share(c.Cursor))
	}
	var out strings.Builder
	err := svg.Execute(&out, d)
	return template.HTML(out.String()), err
}

// share is how far across the chart a time is, from 0 to 1.
func (c Chart) share(t time.Time) float64 {
	return min(max(float64(t.Sub(c.From))/float64(max(c.To.Sub(c.From), 1)), 0), 1)
}

func percent(share float64) string { return fmt.Sprintf("%.2f%%", 100*share) }

func (c Chart) end(points []Point, i int) time.Time {
	switch {
	case c.Step > 0:
		return points[i].Time.Add(c.Step)
	case i+1 < len(points):
		return points[i+1].Time
	}
	return c.To
}

func (c Chart) area(s Series, top float64) area {
	var fill, line strings.Builder
	run := 0 // where in line the unbroken run of points began
	for i, p := range s.Points {
		y, end := height*(1-p.Value/top), c.end(s.Points, i)
		if line.Len() == run {
			fmt.Fprintf(&line, "M%.1f %.1f", width*c.share(p.Time), y)
		}
		fmt.Fprintf(&line, "V%.1fH%.1f", y, width*c.share(end))
		if i+1 == len(s.Points) || s.Points[i+1].Time.After(end) {
			left, _, _ := strings.Cut(line.String()[run+1:], " ")
			fmt.Fprintf(&fill, "%sV%dH%sZ", line.String()[run:], height, left)
			run = line.Len()
		}
	}
	return area{s.Class, fill.String(), line.String()}
}

// readings lists the first series for the script that follows the pointer, as
// the second at which each point begins and its value.
func (c Chart) readings() string {
	var text strings.Builder
	for _, s := range c.Series[:min(len(c.Series), 1)] {
		for _, p := range s.Points {
			if c.Whole {
				fmt.Fprintf(&text, "%d:%.0f ", p.Time.Unix()-c.From.Unix(), p.Value)
			} else {
				fmt.Fprintf(&text, "%d:%.2f ", p.Time.Unix()-c.From.Unix(), p.Value)
			}
		}
	}
	return strings.TrimSpace(text.String())
}
