package chart

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

var noon = time.Date(2024, 1, 31, 12, 0, 0, 0, time.UTC)

func labels(ticks []tick) (texts []string) {
	for _, t := range ticks {
		texts = append(texts, t.Label)
	}
	return texts
}

func TestAxesAreRoundAndInUTC(t *testing.T) {
	if ticks, top := valueTicks(1730, true); top != 2000 || !slices.Equal(labels(ticks), []string{"0", "500", "1k", "1.5k", "2k"}) {
		t.Errorf("got %q up to %v", labels(ticks), top)
	}
	from := noon.Add(7 * time.Minute).In(time.FixedZone("", 5*3600+1800))
	c := Chart{From: from, To: from.Add(20 * time.Hour)}
	if got, want := labels(c.timeTicks()), []string{"15:00", "18:00", "21:00", "1 Feb", "03:00", "06:00"}; !slices.Equal(got, want) {
		t.Errorf("got %q; want %q", got, want)
	}
}

func TestAnyRangeGetsAFewTicks(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		highest := math.Pow(10, 10*random.Float64()-1)
		if ticks, top := valueTicks(highest, random.IntN(2) == 0); top < highest || len(ticks) < 2 || len(ticks) > 5 {
			t.Fatalf("%v gave %q up to %v", highest, labels(ticks), top)
		}
		c := Chart{From: noon, To: noon.Add(time.Duration(math.Pow(10, 7.5*random.Float64())) * time.Minute)}
		if ticks := c.timeTicks(); len(ticks) < 2 || len(ticks) > maxTimeTicks+1 {
			t.Fatalf("%v gave %q", c.To.Sub(c.From), labels(ticks))
		}
	}
}

func TestAMissingStepIsAGap(t *testing.T) {
	s := Series{Points: []Point{{noon, 1}, {noon.Add(time.Minute), 2}, {noon.Add(3 * time.Minute), 4}}}
	c := Chart{From: noon, To: noon.Add(5 * time.Minute), Step: time.Minute}
	if got, want := c.area(s, 4).Line, "M0.0 75.0V75.0H200.0V50.0H400.0M600.0 0.0V0.0H800.0"; got != want {
		t.Errorf("got %s; want %s", got, want)
	}
	c.Step = 0
	if got, want := c.area(s, 4).Fill, "M0.0 75.0V75.0H200.0V50.0H600.0V0.0H1000.0V100H0.0Z"; got != want {
		t.Errorf("with no step, got %s; want %s", got, want)
	}
}
