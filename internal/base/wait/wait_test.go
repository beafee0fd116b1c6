package wait

import (
	"context"
	"errors"
	"testing"
	"time"
)

func TestForEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := For(ctx, time.Hour); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestBackoffDoublesUntilReset(t *testing.T) {
	b := Backoff{Min: 100, Max: 500}
	for range 2 {
		for _, limit := range []time.Duration{100, 200, 400, 500, 500} {
			if got := b.Next(); got < limit/2 || got >= limit {
				t.Errorf("got %v, want %v to %v", got, limit/2, limit)
			}
		}
		if first, second := b.Reset(), b.Reset(); !first || second {
			t.Errorf("two resets gave %v and %v", first, second)
		}
	}
}
