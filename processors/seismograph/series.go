package seismograph

import (
	"math"
	"slices"
	"time"

	"github.com/needle-bgp/needle/processors/seismograph/internal/state"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

const (
	day           = 24 * time.Hour
	minutesPerDay = uint32(day / time.Minute)
)

// scorer measures minutes against a series' normal, and learns from them.
type scorer struct {
	Config
	counters
}

func newScorer(cfg Config) scorer {
	s := scorer{Config: cfg}
	for c, name := range counterNames {
		if slices.Contains(cfg.CounterNames(), name) {
			s.counters = append(s.counters, c)
		}
	}
	return s
}

// reading is one minute of one series, beside what was normal at the time.
type reading struct {
	*schemas.Impact
	counts, normal vector
	// surprise is how many deviations each counter is above its norm.
	surprise vector
	// raised means that the minute by itself is above the tremor.
	raised bool
}

// abnormal is false in the calm after a quake, while the level is still falling.
func (r reading) abnormal() bool { return r.raised && r.Level >= 1 }

// step scores a minute by the minutes before it, and then learns from it.
func (sc scorer) step(s *state.Series, minute stream.Time, counts vector) reading {
	last, trained := stream.Time(s.Last), stream.Time(sc.TrainUntil)
	if minute <= last || minute.Sub(last) > sc.Quiet {
		s.Trend = 0 // A shorter gap is passed over, as if it were not there.
	}
	// An earlier time belongs to another input that was replayed after this one.
	if minute <= last || minute.Sub(stream.Time(s.DayStart)) >= day || last < trained && trained <= minute {
		sc.endDay(s)
	}
	s.Last = int64(minute)

	r := reading{counts: counts, Impact: &schemas.Impact{
		Minute: int64(minute), Session: s.Session, Learning: len(s.Days) == 0 || minute < trained,
	}}
	if s.Normal != nil {
		sc.measure(s, &r)
	}
	sc.learn(s, minute, counts)
	return r
}

// measure combines two control charts: one on the minute alone, which sees a
// shock at once, and one on a trailing average, which sees a lasting tremor.
func (sc scorer) measure(s *state.Series, r *reading) {
	// A rare counter is not news until it reaches a hundredth of the usual flow.
	var floor float64
	for _, c := range sc.counters {
		floor = max(floor, math.Expm1(s.Normal.Counters[c].LogMean)/100)
	}
	var squares, farthest float64
	for _, c := range sc.counters {
		m := s.Normal.Counters[c]
		m.Highest = max(m.Highest, r.counts[c])
		z := math.Log((r.counts[c]+1+floor)/(math.Exp(m.LogMean)+floor)) / max(m.LogDeviation, leastDeviation)
		// Too few updates are no alarm: a feed that starts or stops looks the same.
		r.normal[c], r.surprise[c] = m.Mean, max(z, 0)
		squares += r.surprise[c] * r.surprise[c]
		farthest = max(farthest, math.Abs(z))
	}
	surprise := math.Sqrt(squares / float64(len(sc.counters)))
	// The cap keeps one burst from echoing through the average.
	s.Trend += (min(surprise, outlier) - s.Trend) / sc.Smoothing.Minutes()
	r.Level = rounded(max(surprise/sc.Shock, s.Trend/sc.Tremor))
	r.raised = surprise >= sc.Tremor
	if r.abnormal() || farthest > outlier {
		r.Impact.Impact, r.Direction = sc.impact(s.Normal, r.counts)
	}
}

// impact is the formula of section III.B.3, for a minute outside the normal
// cluster. It is scaled to reach 10 with any number of counters.
func (cs counters) impact(normal *schemas.Day, counts vector) (float64, []*schemas.Deviation) {
	var direction vector
	var sum float64
	for _, c := range cs {
		m := normal.Counters[c]
		low, high := m.Mean-m.Deviation, m.Mean+m.Deviation
		if delta := max(counts[c]-high, 0) + min(counts[c]-low, 0); delta != 0 {
			direction[c] = delta / max(m.Highest-high, low)
			sum += math.Abs(direction[c])
		}
	}
	return rounded(sum * width / float64(len(cs))), deviations(direction)
}

func (sc scorer) learn(s *state.Series, minute stream.Time, counts vector) {
	if len(s.Today) == 0 {
		s.DayStart = int64(minute)
	}
	for _, n := range counts {
		s.Today = append(s.Today, uint32(min(n, math.MaxUint32)))
	}
	// Until there is half a day to go by, the running day counts too. It is
	// clustered again whenever it has grown by half.
	due, n := sc.warmup(), len(s.Today)/width
	for due < n {
		due += due / 2
	}
	if due == n && minutesIn(s.Days) < minutesPerDay/2 {
		s.Normal = sc.clusterDays(sc.daysSoFar(s))
	}
}

func (sc scorer) warmup() int { return int(sc.Warmup / time.Minute) }

// endDay adds the running day to the profile, unless it has too few minutes.
func (sc scorer) endDay(s *state.Series) {
	if len(s.Today)/width < sc.warmup() {
		return
	}
	s.Days, s.Today = sc.daysSoFar(s), s.Today[:0]
	s.Days = s.Days[max(0, len(s.Days)-sc.Days):]
	s.Normal = sc.clusterDays(s.Days)
}

// daysSoFar includes the running day, if it has enough minutes.
func (sc scorer) daysSoFar(s *state.Series) []*schemas.Day {
	if len(s.Today)/width < sc.warmup() {
		return s.Days
	}
	return append(slices.Clip(s.Days), sc.clusterDay(s.Today))
}

// rounded drops digits that mean nothing to a reader.
func rounded(x float64) float64 { return math.Round(x*1e4) / 1e4 }
