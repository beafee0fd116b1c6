// Package alerts weighs the evidence from every other analysis, and raises one
// alert for each problem.
package alerts

import (
	"errors"
	"time"

	"github.com/needle-bgp/needle/processors/correlator"
	"github.com/needle-bgp/needle/processors/internal/meter"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// Config says how much evidence an alert takes.
type Config struct {
	// Witnesses is how many monitors must have an odd route to unwatched space for
	// a warning, if there are that many.
	Witnesses uint32 `yaml:"witnesses"`
	// Settle is how long a problem must stay away before its alert is resolved.
	Settle time.Duration `yaml:"settle"`
	// A mis-origination or leak is massive from MassPrefixes of MassVictims origins.
	MassPrefixes uint32 `yaml:"mass_prefixes"`
	MassVictims  int    `yaml:"mass_victims"`
	// An AS is leaking when its share of all routes grows LeakGrowth times, and by
	// as many routes as LeakPrefixes would make at half of the monitors.
	LeakGrowth   float64 `yaml:"leak_growth"`
	LeakPrefixes int64   `yaml:"leak_prefixes"`
	// FeedLost is how long a feed may be lost, and Silence how long a source may
	// send nothing.
	FeedLost time.Duration `yaml:"feed_lost"`
	Silence  time.Duration `yaml:"silence"`
	// ForgetAfter is the tracker's setting of that name. AS links are remembered for
	// as long, and for at least 21 days. Zero is for ever.
	ForgetAfter time.Duration `yaml:"-"`
	// From is the start of the time range being analysed, if there is one. Earlier
	// updates only fill the RIB, so FeedLost and Silence count from there.
	From stream.Time `yaml:"-"`
}

// DefaultConfig returns the default settings.
func DefaultConfig() Config {
	return Config{
		Witnesses: 3, Settle: 5 * time.Minute, MassPrefixes: 50, MassVictims: 5, LeakGrowth: 10, LeakPrefixes: 500,
		FeedLost: 5 * time.Minute, Silence: 30 * time.Minute,
	}
}

// Validate checks the settings' ranges.
func (c Config) Validate() error {
	switch {
	case c.Witnesses < 1 || c.MassPrefixes < 1 || c.MassVictims < 1 || c.LeakPrefixes < 1:
		return errors.New("witnesses, mass_prefixes, mass_victims and leak_prefixes must each be at least 1")
	case !(c.LeakGrowth > 1):
		return errors.New("leak_growth must be above 1")
	case c.Settle < 0 || c.FeedLost < time.Second || c.Silence < 10*time.Minute:
		return errors.New("settle must not be negative, feed_lost must be at least 1s, and silence at least 10m")
	}
	return nil
}

const (
	info     = schemas.Severity_SEVERITY_INFO
	warning  = schemas.Severity_SEVERITY_WARNING
	critical = schemas.Severity_SEVERITY_CRITICAL
)

// New returns the processor that writes alerts.
func New(cfg Config, clusters correlator.Config) stream.Processor {
	return func(t *stream.Task) {
		weights := meter.Of(t)
		weights.MinPrefixes, weights.Window = clusters.MinTable, clusters.FlowWindow
		book := openBook(t, cfg.Settle)
		judgeRoutes(t, cfg, book, weights, watchTransit(t, cfg, book))
		relayReports(t, book)
		watchFeeds(t, cfg, book)
	}
}
