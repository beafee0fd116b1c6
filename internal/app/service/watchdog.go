package service

import (
	"errors"
	"sync"
	"time"

	"github.com/needle-bgp/needle/schemas"
)

// watchdogTick is how often the parts of the service are checked.
const watchdogTick = 250 * time.Millisecond

// errUndecided is a check's answer while it is too early to tell.
var errUndecided = errors.New("too early to tell")

// watch checks a part of the service until stop is called. While check returns an
// error, the service is not ready and a health alert is open. The alert's summary
// is the error, followed by the sentence effect.
//
// While the answer is errUndecided the service is ready, and an alert that the last
// run left open stays open.
func (s *Service) watch(subject string, severity schemas.Severity, effect string, check func() error) (stop func()) {
	s.trouble.keep(subject)
	s.server.Ready(subject, func() error {
		if err := check(); !errors.Is(err, errUndecided) {
			return err
		}
		return nil
	})
	done := make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() {
		for tick, stopped := time.Tick(watchdogTick), false; !stopped; {
			select {
			case <-tick:
			case <-done:
				stopped = true
			}
			switch err := check(); {
			case err == nil:
				s.trouble.clear(subject)
			case !errors.Is(err, errUndecided):
				s.trouble.raise(subject, severity, "needle's "+subject+" "+err.Error()+". "+effect)
			}
		}
	})
	return func() {
		close(done)
		running.Wait()
	}
}

// lapse times how long something has gone without working. It is safe for
// concurrent use.
type lapse struct {
	mu sync.Mutex
	// since is zero unless a lapse is under way, and cause is its first error.
	since  time.Time
	cause  error
	worked bool
}

// begin starts a lapse unless one is under way. The cause is nil for an attempt that
// has yet to end.
func (l *lapse) begin(cause error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.since.IsZero() {
		l.since = time.Now()
	}
	if l.cause == nil {
		l.cause = cause
	}
}

// report takes the outcome of an attempt. Success ends the lapse.
func (l *lapse) report(err error) {
	if err != nil {
		l.begin(err)
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.since, l.cause, l.worked = time.Time{}, nil, true
}

// check returns an error once a lapse has lasted for the limit. Otherwise it returns
// errUndecided until the first success, and nil from then on.
func (l *lapse) check(limit time.Duration) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case !l.since.IsZero() && time.Since(l.since) >= limit && l.cause == nil:
		return errors.New("has not answered since " + clock(l.since))
	case !l.since.IsZero() && time.Since(l.since) >= limit:
		return errors.New("has been failing since " + clock(l.since) + ": " + l.cause.Error())
	case !l.worked:
		return errUndecided
	}
	return nil
}

// because returns the cause of the lapse under way as the end of a sentence, if it
// is known.
func (l *lapse) because() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.cause == nil {
		return ""
	}
	return ": " + l.cause.Error()
}

func clock(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05 UTC") }
