// Package wait pauses between attempts.
package wait

import (
	"context"
	"math/rand/v2"
	"time"
)

// For sleeps for d. If ctx ends first, it returns ctx.Err at once.
func For(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Backoff gives pauses that double from Min to Max. Each is cut by up to half
// at random, so that clients that failed together do not return together.
type Backoff struct {
	Min, Max time.Duration
	last     time.Duration
}

// Next returns the pause after one more failure.
func (b *Backoff) Next() time.Duration {
	b.last = min(max(2*b.last, b.Min), b.Max)
	return b.last/2 + rand.N(b.last/2)
}

// Reset forgets the failures so far, and says whether there were any.
func (b *Backoff) Reset() bool {
	failed := b.last > 0
	b.last = 0
	return failed
}
