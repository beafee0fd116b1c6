package sim

import (
	"math/rand/v2"
	"slices"
	"sort"
	"time"
)

// clock runs actions in simulated time, and is the only source of chance.
type clock struct {
	now     time.Time
	rng     *rand.Rand
	pending []action // The latest first.
}

type action struct {
	at  time.Time
	run func()
}

// after schedules an action. Those due together run in the order scheduled.
func (c *clock) after(delay time.Duration, run func()) {
	at := c.now.Add(delay)
	i := sort.Search(len(c.pending), func(i int) bool { return !c.pending[i].at.After(at) })
	c.pending = slices.Insert(c.pending, i, action{at, run})
}

func (c *clock) runUntil(end time.Time) {
	for len(c.pending) > 0 {
		last := len(c.pending) - 1
		next := c.pending[last]
		if next.at.After(end) {
			break
		}
		c.now, c.pending = next.at, c.pending[:last]
		next.run()
	}
	c.now = end
}

// wait lets time pass. It must not be called from an action.
func (c *clock) wait(d time.Duration) { c.runUntil(c.now.Add(d)) }

func (c *clock) between(least, most time.Duration) time.Duration {
	return least + time.Duration(c.rng.Int64N(int64(most-least)))
}

func pick[T any](rng *rand.Rand, from []T) T { return from[rng.IntN(len(from))] }
