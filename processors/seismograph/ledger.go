package seismograph

import (
	"hash/fnv"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/needle-bgp/needle/internal/base/flatmap"
	"github.com/needle-bgp/needle/internal/base/varint"
	"github.com/needle-bgp/needle/stream"
)

// fade is what is left of an hour's weight an hour later, for a memory of about
// a week.
const fade = 1 - 1.0/(7*24)

// leastMemory is the shortest time for which an idle key is remembered. Its norm
// has faded to a twentieth by then.
const leastMemory = 21 * day

// ledger keeps the hourly norms of prefixes or ASes (section III.E.2). It is
// touched for every event, so it holds no pointers.
type ledger struct {
	task  *stream.Task
	rows  flatmap.Map[hours]
	dirty map[uint64]struct{} // nil unless the task is durable
}

// hours is one hour's count, and the fading sums of the hours before it.
type hours struct {
	hour         int64
	count        uint64
	sum, squares float64
}

func newLedger(t *stream.Task, name string) *ledger {
	l := &ledger{task: t}
	if t.Durable() {
		l.dirty = map[uint64]struct{}{}
	}
	t.Keep(name, l)
	return l
}

// prefixKey is stored, so it must not change.
func prefixKey(prefix string) uint64 {
	h := fnv.New64a()
	h.Write([]byte(prefix))
	return h.Sum64()
}

// add counts towards the running hour, and returns the key's row.
func (l *ledger) add(key, n uint64) hours {
	row := l.rows.At(key)
	*row = row.at(l.hour())
	row.count += n
	l.touch(key)
	return *row
}

func (l *ledger) get(key uint64) hours {
	row, _ := l.rows.Get(key)
	return row
}

func (l *ledger) touch(key uint64) {
	if l.dirty != nil {
		l.dirty[key] = struct{}{}
	}
}

func (l *ledger) hour() int64 { return int64(l.task.Now()) / time.Hour.Microseconds() }

// at moves a row on to another hour.
func (h hours) at(hour int64) hours {
	switch {
	case hour == h.hour:
		return h
	case h.count == 0:
		return hours{hour: hour}
	}
	n, idle := float64(h.count), math.Pow(fade, float64(max(0, hour-h.hour-1)))
	return hours{hour: hour, sum: (h.sum*fade + n) * idle, squares: (h.squares*fade + n*n) * idle}
}

// limit returns the top of a row's normal range: three standard deviations above
// its hourly mean. The row clock must have counted 1 for each hour with input.
func (h hours) limit(clock hours) float64 {
	if clock.sum == 0 {
		return 0
	}
	mean := h.sum / clock.sum
	return mean + outlier*math.Sqrt(max(0, h.squares/clock.sum-mean*mean))
}

// total returns all that a key has counted, faded by age.
func (l *ledger) total(key uint64) float64 { return l.get(key).at(l.hour() + 1).sum }

// trim forgets the quieter half of the keys if there are more than most. Those
// then have a norm of zero, which is close to the truth. It returns how many it
// forgot.
func (l *ledger) trim(most int) int {
	if l.rows.Len() <= most {
		return 0
	}
	next := l.hour() + 1
	totals := make([]float64, 0, l.rows.Len())
	for _, row := range l.rows.All() {
		totals = append(totals, row.at(next).sum)
	}
	slices.Sort(totals)
	cut := totals[len(totals)-1-most/2]
	l.drop(func(row hours) bool { return row.at(next).sum <= cut })
	return len(totals) - l.rows.Len()
}

// forget drops the keys that have counted nothing for some time.
func (l *ledger) forget(idle time.Duration) {
	oldest := l.hour() - int64(idle/time.Hour)
	l.drop(func(row hours) bool { return row.hour < oldest })
}

func (l *ledger) drop(chosen func(hours) bool) {
	l.rows.DeleteFunc(func(key uint64, row hours) bool {
		if !chosen(row) {
			return false
		}
		l.touch(key)
		return true
	})
}

func (l *ledger) Save(put func(string, []byte)) {
	var w varint.Writer
	for key := range l.dirty {
		name := strconv.FormatUint(key, 16)
		if row, ok := l.rows.Get(key); ok {
			w = w[:0].Int(row.hour).Uint(row.count).Uint(math.Float64bits(row.sum)).Uint(math.Float64bits(row.squares))
			put(name, w)
		} else {
			put(name, nil)
		}
	}
	clear(l.dirty)
}

func (l *ledger) Load(name string, value []byte) error {
	key, err := strconv.ParseUint(name, 16, 64)
	if err != nil {
		return err
	}
	r := varint.NewReader(value)
	*l.rows.At(key) = hours{hour: r.Int(), count: r.Uint(), sum: math.Float64frombits(r.Uint()), squares: math.Float64frombits(r.Uint())}
	return r.Err()
}
