package seismograph

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/needle-bgp/needle/internal/base/confval"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// Config says how normal is learned, and how far from it a quake begins.
type Config struct {
	// Warmup is how many minutes must be seen before any is scored.
	Warmup time.Duration `yaml:"warmup"`
	// TrainUntil ends training, and no quake begins before it. Without it,
	// training takes a day, in which quakes are provisional.
	TrainUntil Instant `yaml:"train_until"`
	// Days is how many days the profile remembers.
	Days int `yaml:"days"`
	// Shock is the surprise, in standard deviations, at which one minute is a
	// quake by itself.
	Shock float64 `yaml:"shock"`
	// Tremor is the surprise at which the trailing average is a quake.
	Tremor float64 `yaml:"tremor"`
	// Smoothing is the time constant of that average.
	Smoothing time.Duration `yaml:"smoothing"`
	// Quiet is the calm that ends a quake. Events and incidents are reported
	// some minutes late, and are linked to a quake only while it is open.
	Quiet time.Duration `yaml:"quiet"`
	// Norms is the most prefixes, and the most ASes, whose norm is remembered.
	Norms int `yaml:"norms"`
	// ForgetAfter is the tracker's setting of that name. The norm of a silent prefix
	// or AS is remembered for as long, and for at least 21 days. Zero is for ever.
	ForgetAfter time.Duration `yaml:"-"`
	// ProfileFile names a saved profile, which the caller reads into Profile.
	ProfileFile confval.Path `yaml:"profile"`

	// Profile takes the place of training for the sessions that it knows.
	Profile *schemas.Profile `yaml:"-"`
	// Counters names the counters that the bins have, if not all.
	Counters []string `yaml:"-"`
}

// DefaultConfig returns the default settings.
func DefaultConfig() Config {
	return Config{
		Warmup: 10 * time.Minute, Days: 7, Shock: 4, Tremor: 1.25,
		Smoothing: 15 * time.Minute, Quiet: 15 * time.Minute, Norms: 100_000,
	}
}

// Validate checks the settings' ranges.
func (c Config) Validate() error {
	switch {
	case c.Warmup < 3*time.Minute || c.Warmup > day:
		return fmt.Errorf("warmup is %v; want 3m to 24h", c.Warmup)
	case c.Days < 1 || c.Days > 366:
		return fmt.Errorf("days is %d; want 1 to 366", c.Days)
	case !(c.Tremor > 0 && c.Tremor < outlier && c.Tremor <= c.Shock):
		return fmt.Errorf("tremor is %v and shock is %v; want a tremor above 0, below %d and no higher than the shock", c.Tremor, c.Shock, outlier)
	case c.Smoothing < time.Minute || c.Quiet < time.Minute:
		return errors.New("smoothing and quiet must each be at least 1m")
	case c.Norms < 100:
		return fmt.Errorf("norms is %d; want at least 100", c.Norms)
	}
	return nil
}

// CounterNames lists the counters that are scored.
func (c Config) CounterNames() []string {
	if c.Counters != nil {
		return c.Counters
	}
	return slices.Clone(counterNames[:])
}

// Instant is a time in a setting. Zero means that it is not set.
type Instant stream.Time

// UnmarshalText reads a time as people type one.
func (i *Instant) UnmarshalText(text []byte) error {
	if len(text) == 0 {
		*i = 0
		return nil
	}
	t, err := confval.ParseTime(string(text))
	if err == nil {
		*i = Instant(stream.TimeOf(t))
	}
	return err
}
