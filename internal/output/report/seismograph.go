package report

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/base/prose"
	"github.com/needle-bgp/needle/processors/seismograph"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

const shownQuakes = 10

// Seismogram collects the seismograph's results from a run's records.
type Seismogram struct {
	// Minutes are the scores of all sessions together, in time order.
	Minutes []*schemas.Impact
	// Quakes are those that have closed, in time order.
	Quakes []*schemas.Quake
}

// Write takes any of the graph's records. It never fails.
func (s *Seismogram) Write(_ int64, record proto.Message) error {
	switch x := record.(type) {
	case *schemas.Impact:
		if x.Session == nil {
			s.Minutes = append(s.Minutes, x)
		}
	case *schemas.Quake:
		if !x.Open {
			s.Quakes = append(s.Quakes, x)
		}
	}
	return nil
}

// WriteText writes the sparkline and the quakes for a terminal of the given
// width.
func (s *Seismogram) WriteText(w io.Writer, width int) error {
	p := &prose.Page{Width: width}
	s.write(p)
	_, err := io.WriteString(w, strings.TrimLeft(p.String(), "\n"))
	return err
}

func (s *Seismogram) write(p *prose.Page) {
	if len(s.Minutes) == 0 {
		return
	}
	p.Heading("How far routing was from normal")
	first, last := s.Minutes[0], s.Minutes[len(s.Minutes)-1]
	if !slices.ContainsFunc(s.Minutes, func(m *schemas.Impact) bool { return m.Level > 0 || !m.Learning }) {
		p.Paragraph("", "The input is too short to learn what is normal. Give more of it, or a saved --profile.")
		return
	}
	line, step := s.sparkline(max(p.Width-2, 10))
	p.Blank()
	p.Paragraph("  ", line)
	p.Blank()
	text := fmt.Sprintf("Each mark is the highest level in %s, from %s UTC. ▅ and above is abnormal, and · is missing.",
		prose.Duration(step), utc(first.Minute).Format(minuteLayout))
	switch trained := slices.IndexFunc(s.Minutes, func(m *schemas.Impact) bool { return !m.Learning }); {
	case last.Learning:
		text += " Normal was still being learned at the end. Give a day of input, --train-until or a saved --profile."
	case trained > 0:
		text += fmt.Sprintf(" Normal was being learned until %s.", utc(s.Minutes[trained].Minute).Format(minuteLayout))
	}
	if period := s.period(); period.Peak() != nil {
		peak := period.Peak()
		text += fmt.Sprintf(" Impact peaked at %.1f of 10 at %s, towards %s. The dominant direction was %s.",
			peak.Impact, utc(peak.Minute).Format(minuteLayout), leaders(peak.Direction), leaders(period.Dominant()))
	}
	if len(s.Quakes) == 0 {
		text += " There was no quake."
	}
	p.Paragraph("", text)
	s.writeQuakes(p)
}

func (s *Seismogram) writeQuakes(p *prose.Page) {
	if len(s.Quakes) == 0 {
		return
	}
	p.Heading("Quakes" + outOf(shownQuakes, len(s.Quakes), "largest"))
	largest := slices.SortedStableFunc(slices.Values(s.Quakes), func(a, b *schemas.Quake) int { return cmp.Compare(b.Magnitude, a.Magnitude) })
	largest = largest[:min(len(largest), shownQuakes)]
	day := ""
	for _, q := range s.Quakes {
		if !slices.Contains(largest, q) {
			continue
		}
		if d := utc(q.Start).Format("Monday 2 January 2006"); d != day {
			day = d
			p.Blank()
			p.Paragraph("", day+", UTC")
		}
		p.Blank()
		p.Paragraph(fmt.Sprintf("  %-15s", span(utc(q.Start), utc(q.End))), q.Summary)
	}
}

// period covers the minutes after training, or all if it never ended. Impact is
// relative to the largest on record, so it runs high while the record is short.
func (s *Seismogram) period() *seismograph.Period {
	period := new(seismograph.Period)
	for _, m := range s.Minutes {
		if !m.Learning || s.Minutes[len(s.Minutes)-1].Learning {
			period.Add(m)
		}
	}
	return period
}

func leaders(direction []*schemas.Deviation) string {
	var names []string
	for _, d := range direction[:min(len(direction), 3)] {
		switch least := math.Abs(direction[0].Deviation) / 2; {
		case d.Deviation >= least:
			names = append(names, "more "+d.Counter)
		case d.Deviation <= -least:
			names = append(names, "fewer "+d.Counter)
		}
	}
	return prose.List(names)
}

// sparkline draws the level in at most so many marks, each for a step of time.
func (s *Seismogram) sparkline(width int) (line string, step time.Duration) {
	byTime := func(a, b *schemas.Impact) int { return cmp.Compare(a.Minute, b.Minute) }
	first := stream.Time(slices.MinFunc(s.Minutes, byTime).Minute)
	index := func(m *schemas.Impact) int { return int(stream.Time(m.Minute).Sub(first) / time.Minute) }
	last := index(slices.MaxFunc(s.Minutes, byTime))
	minutes := last/width + 1
	marks := slices.Repeat([]rune{'·'}, last/minutes+1)
	for _, m := range s.Minutes {
		// The eight blocks are consecutive code points, all above the dot.
		mark := &marks[index(m)/minutes]
		*mark = max(*mark, '▁'+rune(min(4*m.Level, 7)))
	}
	return string(marks), time.Duration(minutes) * time.Minute
}

// impactSummary is the seismogram in the JSON report.
type impactSummary struct {
	Minutes       int                `json:"minutes"`
	Learning      bool               `json:"learning"`
	Peak          float64            `json:"peak"`
	PeakMinute    time.Time          `json:"peak_minute,omitzero"`
	PeakDirection map[string]float64 `json:"peak_direction,omitempty"`
	Dominant      map[string]float64 `json:"dominant_direction,omitempty"`
}

func (s *Seismogram) summary() impactSummary {
	n, period := len(s.Minutes), s.period()
	sum := impactSummary{Minutes: n, Learning: n == 0 || s.Minutes[n-1].Learning, Dominant: byCounter(period.Dominant())}
	if peak := period.Peak(); peak != nil {
		sum.Peak, sum.PeakMinute, sum.PeakDirection = peak.Impact, utc(peak.Minute), byCounter(peak.Direction)
	}
	return sum
}

func byCounter(direction []*schemas.Deviation) map[string]float64 {
	values := map[string]float64{}
	for _, d := range direction {
		values[d.Counter] = d.Deviation
	}
	return values
}
