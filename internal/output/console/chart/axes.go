package chart

import (
	"math"
	"strconv"
	"time"
)

type tick struct {
	At, Label string
	// Minor ticks are left out of a narrow chart, and Day ones are at midnight.
	Minor, Day bool
}

// valueTicks returns up to five round values from 0, and the highest of them.
func valueTicks(highest float64, whole bool) (ticks []tick, top float64) {
	highest = max(highest, 1)
	step := math.Pow(10, math.Floor(math.Log10(highest/4)))
	for _, factor := range []float64{1, 2, 5, 10} {
		if 4*step*factor >= highest {
			step *= factor
			break
		}
	}
	if whole {
		step = max(step, 1)
	}
	steps := math.Ceil(highest / step)
	for i := range int(steps) + 1 {
		ticks = append(ticks, tick{At: percent(1 - float64(i)/steps), Label: short(float64(i) * step)})
	}
	return ticks, steps * step
}

func short(value float64) string {
	suffix := ""
	for _, larger := range []string{"k", "M", "G"} {
		if value >= 1000 {
			value, suffix = value/1000, larger
		}
	}
	return strconv.FormatFloat(value, 'f', -1, 32) + suffix
}

const (
	day          = 24 * time.Hour
	maxTimeTicks = 9
)

var timeSteps = []time.Duration{
	time.Minute, 2 * time.Minute, 5 * time.Minute, 10 * time.Minute, 15 * time.Minute, 30 * time.Minute,
	time.Hour, 2 * time.Hour, 3 * time.Hour, 6 * time.Hour, 12 * time.Hour, day, 2 * day, 7 * day,
}

func (c Chart) timeTicks() (ticks []tick) {
	least := c.To.Sub(c.From) / maxTimeTicks
	step := least.Truncate(day) + day
	for _, round := range timeSteps {
		if round > least {
			step = min(step, round)
		}
	}
	for t := c.From.Add(step - 1).Truncate(step).UTC(); !t.After(c.To); t = t.Add(step) {
		layout, midnight := "15:04", t.Equal(t.Truncate(day))
		if step > 30*day {
			layout = "Jan 2006"
		} else if midnight {
			layout = "2 Jan"
		}
		ticks = append(ticks, tick{percent(c.share(t)), t.Format(layout), !t.Equal(t.Truncate(2 * step)), midnight})
	}
	return ticks
}

// Days names the horizontal axis.
func (c Chart) Days() string {
	const layout = "2 Jan 2006"
	first, last := c.From.UTC().Format(layout), c.To.Add(-1).UTC().Format(layout)
	if first == last {
		return first
	}
	return first + " to " + last
}
