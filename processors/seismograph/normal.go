package seismograph

import (
	"cmp"
	"math"
	"slices"

	"github.com/needle-bgp/needle/schemas"
)

// Positions in [schemas.CounterNames].
const (
	_ = iota
	announcements
	withdrawals
	aaDiff
	aaDup1
	aaDup2
	aw
	wwDup
	waDup
	waDiff
	width
)

var counterNames = schemas.CounterNames()

// vector has a value for each counter.
type vector [width]float64

// counters lists the positions of the counters that are scored.
type counters []int

const (
	// outlier is the distance, in standard deviations, at which a value no
	// longer belongs to a cluster.
	outlier = 3
	// leastDeviation is the least standard deviation of a count's logarithm, so
	// that a counter that has barely moved so far may still double unremarked.
	leastDeviation = 0.5
	// neighbourhood is how many minutes on each side show a minute to be part of
	// an incident.
	neighbourhood = 7
)

// clusterDay is the first phase of clustering: it finds the normal minutes among
// a day's counts. Bursts go first, then stretches that are raised as a whole,
// then minutes that are odd in just one counter.
func (cs counters) clusterDay(counts []uint32) *schemas.Day {
	n := len(counts) / width
	logs, activity, members := make([]vector, n), make([]float64, n), make([]int, n)
	for m := range n {
		for _, c := range cs {
			logs[m][c] = math.Log1p(float64(counts[m*width+c]))
			activity[m] += logs[m][c] / float64(len(cs))
		}
		members[m] = m
	}
	members = densest(members, activity)
	surroundings := make([]float64, n)
	for i, m := range members {
		near := members[max(0, i-neighbourhood):min(len(members), i+neighbourhood+1)]
		surroundings[m], _ = moments(near, func(m int) float64 { return activity[m] })
	}
	// An incident widens the first estimate of the range, and the second is
	// made without most of it.
	members = densest(densest(members, surroundings), surroundings)

	d := &schemas.Day{Minutes: uint32(n), Counters: newMoments()}
	for _, c := range cs {
		count := func(m int) float64 { return float64(counts[m*width+c]) }
		log := func(m int) float64 { return logs[m][c] }
		mean, deviation := moments(members, log)
		usual := slices.DeleteFunc(slices.Clone(members), func(m int) bool {
			return math.Abs(log(m)-mean) > outlier*max(deviation, leastDeviation)
		})
		out := d.Counters[c]
		out.Mean, out.Deviation = moments(usual, count)
		out.LogMean, out.LogDeviation = moments(usual, log)
		for m := range n {
			out.Highest = max(out.Highest, count(m))
		}
	}
	return d
}

// densest keeps the members whose values lie near the shortest interval that
// holds half of them. Unlike a mean, that interval stays put however far the
// others stray.
func densest(members []int, values []float64) []int {
	sorted := make([]float64, len(members))
	for i, m := range members {
		sorted[i] = values[m]
	}
	slices.Sort(sorted)
	half := len(sorted) / 2
	low, high := sorted[0], sorted[half]
	for i, v := range sorted[half:] {
		if v-sorted[i] < high-low {
			low, high = sorted[i], v
		}
	}
	// The middle half of a normal distribution is 1.349 deviations wide.
	centre, deviation := (low+high)/2, max((high-low)/1.349, 0.1)
	return slices.DeleteFunc(members, func(m int) bool { return math.Abs(values[m]-centre) > outlier*deviation })
}

func moments(members []int, value func(int) float64) (mean, deviation float64) {
	var sum, squares float64
	for _, m := range members {
		v := value(m)
		sum, squares = sum+v, squares+v*v
	}
	n := float64(len(members))
	return sum / n, math.Sqrt(max(0, squares/n-sum*sum/n/n))
}

func newMoments() []*schemas.Moments {
	list := make([]*schemas.Moments, width)
	for c := range list {
		list[c] = &schemas.Moments{}
	}
	return list
}

// clusterDays is the second phase: it averages the days that lie within half a
// deviation of the median day. Incidents add updates, so of two middle days the
// quieter one is the median.
func (cs counters) clusterDays(days []*schemas.Day) *schemas.Day {
	median := cs.medianDay(days)
	alike := slices.DeleteFunc(slices.Clone(days), func(d *schemas.Day) bool {
		var squares float64
		for _, c := range cs {
			m := median.Counters[c]
			z := (d.Counters[c].LogMean - m.LogMean) / max(m.LogDeviation, leastDeviation)
			squares += z * z
		}
		return math.Sqrt(squares/float64(len(cs))) > 0.5
	})
	normal := &schemas.Day{Minutes: minutesIn(alike), Counters: newMoments()}
	for c, out := range normal.Counters {
		for _, d := range alike {
			m, weight := d.Counters[c], float64(d.Minutes)/float64(normal.Minutes)
			out.Mean += weight * m.Mean
			out.Deviation += weight * m.Deviation
			out.LogMean += weight * m.LogMean
			out.LogDeviation += weight * m.LogDeviation
		}
		for _, d := range days {
			out.Highest = max(out.Highest, d.Counters[c].Highest)
		}
	}
	return normal
}

// medianDay weighs days by their minutes, give or take a few missing ones.
func (cs counters) medianDay(days []*schemas.Day) *schemas.Day {
	activity := func(d *schemas.Day) (sum float64) {
		for _, c := range cs {
			sum += d.Counters[c].LogMean
		}
		return sum
	}
	sorted := slices.SortedStableFunc(slices.Values(days), func(a, b *schemas.Day) int { return cmp.Compare(activity(a), activity(b)) })
	i := 0
	for float64(minutesIn(sorted[:i+1])) < 0.45*float64(minutesIn(days)) {
		i++
	}
	return sorted[i]
}

func minutesIn(days []*schemas.Day) (sum uint32) {
	for _, d := range days {
		sum += d.Minutes
	}
	return sum
}
