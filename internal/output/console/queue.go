package console

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	maxWaiting = 64
	maxWait    = 10 * time.Second
)

var errBusy = errors.New("the console is busy with other requests; try again in a few seconds")

// queue bounds the requests that are being answered, and those that wait for it.
type queue struct {
	// A request has a place while it waits and while it has its turn.
	places, turns *semaphore.Weighted
}

func newQueue(concurrency int64) queue {
	return queue{places: semaphore.NewWeighted(concurrency + maxWaiting), turns: semaphore.NewWeighted(concurrency)}
}

// run calls answer when its turn comes. It returns errBusy instead if too many are
// waiting, or the wait is too long.
func (q queue) run(ctx context.Context, answer func()) error {
	if !q.places.TryAcquire(1) {
		return errBusy
	}
	defer q.places.Release(1)
	ctx, cancel := context.WithTimeout(ctx, maxWait)
	defer cancel()
	if q.turns.Acquire(ctx, 1) != nil {
		return errBusy
	}
	defer q.turns.Release(1)
	answer()
	return nil
}
