package service

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/needle-bgp/needle/internal/base/wait"
)

// status records which parts of the service are not ready, and why, for the
// readiness check.
type status struct {
	mu    sync.Mutex
	parts map[string]error
}

var errStarting = errors.New("starting")

// set records a part's error, or nil if it is ready, and reports whether the part
// was failing until now.
func (s *status) set(part string, err error) (failing bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.parts == nil {
		s.parts = map[string]error{}
	}
	was := s.parts[part]
	s.parts[part] = err
	return was != nil && !errors.Is(was, errStarting)
}

func (s *status) check() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	var errs []error
	for _, part := range slices.Sorted(maps.Keys(s.parts)) {
		if err := s.parts[part]; err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", part, err))
		}
	}
	return errors.Join(errs...)
}

// retry calls try until it works or ctx ends, and logs only the first failure
// and the recovery.
func (s *Service) retry(ctx context.Context, part string, try func() error) error {
	for {
		err := try()
		failing := s.status.set(part, err)
		switch {
		case err == nil && failing:
			s.Log.Info(part + " works again")
		case err != nil && !failing:
			s.Log.Error(part+" failed; retrying until it works", "error", err)
		}
		if err == nil {
			return nil
		}
		if wait.For(ctx, 2*time.Second) != nil {
			return context.Cause(ctx)
		}
	}
}
