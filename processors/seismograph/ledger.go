package seismograph

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/needle-bgp/needle/processors/seismograph/internal/state"
	"github.com/needle-bgp/needle/stream"
)

// fade is what is left of an hour's weight an hour later, for a memory of about
// a week.
const fade = 1 - 1.0/(7*24)

// ledger keeps the hourly norms of prefixes or ASes (section III.E.2).
type ledger[K stream.Key] struct {
	task *stream.Task
	rows *stream.Table[K, *state.Hours]
}

func newLedger[K stream.Key](t *stream.Task, name string) ledger[K] {
	return ledger[K]{t, stream.NewTable[K, *state.Hours](t, name)}
}

// add counts towards the running hour, and returns the key's row.
func (l ledger[K]) add(key K, n uint64) *state.Hours {
	row := l.rows.Get(key)
	if row == nil {
		row = &state.Hours{}
	}
	if hour := l.hour(); row.Hour != hour {
		row.Sum, row.Squares = past(row, hour)
		row.Hour, row.Count = hour, 0
	}
	row.Count += n
	l.rows.Put(key, row)
	return row
}

func (l ledger[K]) hour() int64 { return int64(l.task.Now()) / time.Hour.Microseconds() }

// past returns the faded sums of a row's hours, as seen from a later one.
func past(row *state.Hours, hour int64) (sum, squares float64) {
	if row.Count == 0 {
		return 0, 0
	}
	n, idle := float64(row.Count), math.Pow(fade, float64(max(0, hour-row.Hour-1)))
	return (row.Sum*fade + n) * idle, (row.Squares*fade + n*n) * idle
}

// total returns all that a key has counted, faded by age.
func (l ledger[K]) total(key K) float64 {
	row := l.rows.Get(key)
	if row == nil {
		return 0
	}
	sum, _ := past(row, l.hour()+1)
	return sum
}

// trim forgets the quietest keys if there are more than most. Those then have a
// norm of zero, which is close to the truth.
func (l ledger[K]) trim(most int) {
	if l.rows.Len() <= most {
		return
	}
	type entry struct {
		key   K
		total float64
	}
	entries := make([]entry, 0, l.rows.Len())
	for key := range l.rows.All() {
		entries = append(entries, entry{key, l.total(key)})
	}
	slices.SortFunc(entries, func(a, b entry) int { return cmp.Or(cmp.Compare(b.total, a.total), cmp.Compare(a.key, b.key)) })
	// Making room for a while keeps the sorting rare.
	for _, e := range entries[most/2:] {
		l.rows.Delete(e.key)
	}
}

// limit returns the top of a row's normal range: three standard deviations above
// its hourly mean. The row clock must have counted 1 for each hour with input.
func limit(row, clock *state.Hours) float64 {
	if clock.Sum == 0 {
		return 0
	}
	mean := row.Sum / clock.Sum
	return mean + outlier*math.Sqrt(max(0, row.Squares/clock.Sum-mean*mean))
}
