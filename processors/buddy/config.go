// Package buddy is Buddyguard 2.0, from section IV of the BGPInspector paper. A
// prefix is suspect when it changes path and the prefixes that usually share its
// fate, its buddies, do not.
//
// [Observe] picks path changes out of the routing table, [Monitors] judges them
// from each vantage point, and [Controller] weighs the monitors' reports.
package buddy

import (
	"errors"
	"fmt"
	"time"
)

// Config holds the thresholds. The Greek letters are those of the paper.
type Config struct {
	Enabled bool `yaml:"enabled"`
	// Window (Δ) is how far apart two changes may be and still be simultaneous.
	Window time.Duration `yaml:"window"`
	// The search widens until it has more than Candidates (α) from more than
	// CandidateASes (β), or paths share only SharedHops (λ).
	Candidates    int `yaml:"candidates"`
	CandidateASes int `yaml:"candidate_ases"`
	SharedHops    int `yaml:"shared_hops"`
	// Buddies are chosen until each skewer has PerSkewer (ω), from BuddyASes (ψ)
	// in all.
	PerSkewer int `yaml:"per_skewer"`
	BuddyASes int `yaml:"buddy_ases"`
	// Training needs Skewers (ξ) path changes within the last Training.
	Skewers  int           `yaml:"skewers"`
	Training time.Duration `yaml:"training"`
	// Floor is the least share of the expected buddies that must follow a prefix.
	Floor float64 `yaml:"floor"`
	// AcceptAfter is how long a warning stands before its path is taken as good.
	AcceptAfter time.Duration `yaml:"accept_after"`
	// A verdict needs warnings from more than AlertShare (ρ) of the monitors that
	// heard a new path, and from MinWarnings unless the prefix is watched.
	AlertShare  float64 `yaml:"alert_share"`
	MinWarnings int     `yaml:"min_warnings"`
	// History is how many path changes each monitor remembers.
	History int `yaml:"history"`
	// With more than Burst changes within Window of one, a monitor judges it only
	// if the prefix is watched, and does not train on it.
	Burst int `yaml:"burst"`
}

// DefaultConfig returns the paper's Table IV and alert threshold.
func DefaultConfig() Config {
	return Config{
		Enabled: true, Window: 40 * time.Second,
		Candidates: 50, CandidateASes: 30, SharedHops: 3, PerSkewer: 30, BuddyASes: 10,
		Skewers: 10, Training: 28 * 24 * time.Hour, Floor: 0.1, AcceptAfter: time.Hour,
		AlertShare: 0.25, MinWarnings: 3, History: 100_000, Burst: 2000,
	}
}

// Validate checks the settings' ranges.
func (c Config) Validate() error {
	switch {
	case c.Window < time.Second || c.Window > 10*time.Minute || c.Window%time.Second != 0:
		return fmt.Errorf("window is %v; want whole seconds, from 1s to 10m", c.Window)
	case min(c.Candidates, c.CandidateASes, c.SharedHops, c.PerSkewer, c.BuddyASes, c.MinWarnings, c.History, c.Burst) < 1:
		return errors.New("candidates, candidate_ases, shared_hops, per_skewer, buddy_ases, min_warnings, history and burst must each be at least 1")
	case max(c.Candidates, c.CandidateASes, c.PerSkewer) > maxCandidates:
		return fmt.Errorf("candidates, candidate_ases and per_skewer must each be at most %d", maxCandidates)
	case c.Skewers < 2 || c.Skewers > maxRecall:
		return fmt.Errorf("skewers is %d; want 2 to %d", c.Skewers, maxRecall)
	case min(c.Training, c.AcceptAfter) < 2*c.Window:
		return fmt.Errorf("training is %v and accept_after is %v; want each at least twice the window", c.Training, c.AcceptAfter)
	case !(c.Floor > 0 && c.Floor <= 1):
		return fmt.Errorf("floor is %v; want above 0 and at most 1", c.Floor)
	case !(c.AlertShare >= 0 && c.AlertShare < 1):
		return fmt.Errorf("alert_share is %v; want at least 0 and below 1", c.AlertShare)
	}
	return nil
}
