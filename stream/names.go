package stream

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A saved key is the name of a state, a slash, and a key within that state.
const (
	// clockState is the state that holds a task's time and its timers' deadlines.
	clockState = "clock"
	// runtimePrefix starts the keys that a runtime saves beside a task's own.
	runtimePrefix = "#"
)

// checkNames returns an error if two of the task's states or timers would be
// saved under the same key, so that one would overwrite the other.
func (t *Task) checkNames() error {
	for i, s := range t.states {
		if strings.HasPrefix(s.name, runtimePrefix) {
			return fmt.Errorf("state %q starts with %q, which is reserved for the runtime: rename it", s.name, runtimePrefix)
		}
		for _, earlier := range t.states[:i] {
			switch {
			case !keysOverlap(s.name, earlier.name):
			case earlier.name == clockState:
				return fmt.Errorf("state %q would be saved under %q, which is reserved for the task's time and timers: rename it", s.name, clockState)
			case earlier.name == s.name:
				return fmt.Errorf("two states are named %q, and would overwrite each other: rename one, or share it with stream.Shared", s.name)
			default:
				return fmt.Errorf("states %q and %q would overwrite each other, because a slash separates a state's name from its keys: rename one", earlier.name, s.name)
			}
		}
	}
	for i, timer := range t.timers {
		if timer.name == "" {
			return errors.New("a timer has no name, which it needs for its deadline to be saved")
		}
		if slices.ContainsFunc(t.timers[:i], func(earlier *Timer) bool { return earlier.name == timer.name }) {
			return fmt.Errorf("two timers are named %q, and would overwrite each other's deadline: rename one", timer.name)
		}
	}
	return nil
}

// keysOverlap reports whether one saved key could belong to both states.
func keysOverlap(a, b string) bool {
	return strings.HasPrefix(a+"/", b+"/") || strings.HasPrefix(b+"/", a+"/")
}
