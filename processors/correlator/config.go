package correlator

import (
	"errors"
	"fmt"
	"time"
)

// Config says how events become clusters, and which of those matter.
type Config struct {
	// Window is how long after a cluster's first event another may start and
	// still join it (section 6.2).
	Window time.Duration `yaml:"window"`
	// Significant is the weight from which a report deserves attention
	// (section 7.1).
	Significant float64 `yaml:"significant"`
	// MinTable applies when there is no traffic data, and a weight is a share of the
	// known prefixes. They count as at least this many, so that the first minutes of
	// a feed with no table dump do not look significant.
	MinTable int64 `yaml:"min_table"`
	// FlowWindow is how far back flow records count towards weights.
	FlowWindow time.Duration `yaml:"flow_window"`
	// A session has reset when its router loses more than ResetShare of at least
	// ResetPrefixes prefixes that it routed through it (section 6.2.2).
	ResetShare    float64 `yaml:"reset_share"`
	ResetPrefixes int64   `yaml:"reset_prefixes"`
}

// DefaultConfig returns the paper's thresholds.
func DefaultConfig() Config {
	return Config{Window: 60 * time.Second, Significant: 0.01, MinTable: 100_000, FlowWindow: 30 * 24 * time.Hour, ResetShare: 0.9, ResetPrefixes: 10}
}

// Validate checks the settings' ranges.
func (c Config) Validate() error {
	switch {
	case c.Window < time.Second:
		return fmt.Errorf("window is %v; want at least 1s", c.Window)
	case c.FlowWindow < time.Minute:
		return fmt.Errorf("flow_window is %v; want at least 1m", c.FlowWindow)
	case !(c.Significant > 0 && c.Significant <= 1):
		return fmt.Errorf("significant is %v; want a share above 0 and at most 1, such as 0.01", c.Significant)
	case !(c.ResetShare > 0 && c.ResetShare < 1):
		return fmt.Errorf("reset_share is %v; want between 0 and 1", c.ResetShare)
	case c.MinTable < 1 || c.ResetPrefixes < 1:
		return errors.New("min_table and reset_prefixes must each be at least 1")
	}
	return nil
}
