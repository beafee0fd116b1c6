package alerts

import (
	"errors"
	"time"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// Config says how much evidence an alert takes.
type Config struct {
	// Witnesses is how many monitors must have an odd route to unwatched space for
	// a warning, if there are that many.
	Witnesses uint32 `yaml:"witnesses"`
	// MinMonitors is how many monitors each kind of alert needs for a warning or worse.
	MinMonitors MinMonitors `yaml:"min_monitors"`
	// Confidence is what a warning or a critical alert needs.
	Confidence Levels `yaml:"confidence"`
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

// MinMonitors has a number of monitors for each kind of alert about routes. Where
// there are fewer monitors in all, it takes all of them.
type MinMonitors struct {
	Hijack       uint32 `yaml:"hijack"`
	ForgedPath   uint32 `yaml:"forged_path"`
	Leak         uint32 `yaml:"leak"`
	PathAnomaly  uint32 `yaml:"path_anomaly"`
	MoreSpecific uint32 `yaml:"more_specific"`
	RPKIInvalid  uint32 `yaml:"rpki_invalid"`
	Policy       uint32 `yaml:"policy"`
	Visibility   uint32 `yaml:"visibility"`
}

func (m MinMonitors) of(kind schemas.AlertKind) uint32 {
	switch kind {
	case schemas.AlertKind_ALERT_KIND_HIJACK:
		return m.Hijack
	case schemas.AlertKind_ALERT_KIND_FORGED_PATH:
		return m.ForgedPath
	case schemas.AlertKind_ALERT_KIND_LEAK:
		return m.Leak
	case schemas.AlertKind_ALERT_KIND_MORE_SPECIFIC:
		return m.MoreSpecific
	case schemas.AlertKind_ALERT_KIND_RPKI_INVALID:
		return m.RPKIInvalid
	case schemas.AlertKind_ALERT_KIND_POLICY:
		return m.Policy
	case schemas.AlertKind_ALERT_KIND_VISIBILITY:
		return m.Visibility
	default:
		return m.PathAnomaly
	}
}

// Levels are confidences, from 0 to 100. A level of 0 stands for the default.
type Levels struct {
	// Watched and Unwatched are for a warning, on listed space and elsewhere.
	Watched   uint32 `yaml:"watched"`
	Unwatched uint32 `yaml:"unwatched"`
	// Critical is for a forged path to listed space.
	Critical uint32 `yaml:"critical"`
}

// DefaultConfig returns the default settings.
func DefaultConfig() Config {
	return Config{
		Witnesses: 3, Settle: 5 * time.Minute, MassPrefixes: 50, MassVictims: 5, LeakGrowth: 10, LeakPrefixes: 500,
		FeedLost: 5 * time.Minute, Silence: 30 * time.Minute,
		MinMonitors: MinMonitors{Hijack: 1, ForgedPath: 2, Leak: 2, PathAnomaly: 3, MoreSpecific: 2, RPKIInvalid: 1, Policy: 1, Visibility: 1},
		Confidence:  Levels{Watched: 50, Unwatched: 80, Critical: 85},
	}
}

// Validate checks the settings' ranges.
func (c Config) Validate() error {
	switch {
	case c.Witnesses < 1 || c.MassPrefixes < 1 || c.MassVictims < 1 || c.LeakPrefixes < 1:
		return errors.New("witnesses, mass_prefixes, mass_victims and leak_prefixes must each be at least 1")
	case max(c.Confidence.Watched, c.Confidence.Unwatched, c.Confidence.Critical) > 100:
		return errors.New("each level of confidence must be at most 100")
	case !(c.LeakGrowth > 1):
		return errors.New("leak_growth must be above 1")
	case c.Settle < 0 || c.FeedLost < time.Second || c.Silence < 10*time.Minute:
		return errors.New("settle must not be negative, feed_lost must be at least 1s, and silence at least 10m")
	}
	return nil
}
