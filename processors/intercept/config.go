// Package intercept finds traffic that takes a detour and still arrives, after Li
// et al., "An accurate distributed scheme for detection of prefix interception"
// (2016).
//
// [Observe] runs in the tracker's stage, and passes on each traceroute with what
// the table says of its destination. [New] gathers them into rounds, looks for
// ASes that have suddenly come to carry a target's traffic, and asks the route
// anomalies why.
package intercept

import (
	"errors"
	"fmt"
	"time"

	"github.com/needle-bgp/needle/internal/refdata/pfx2as"
)

// Config says how traceroutes are read and compared.
type Config struct {
	// LiveTable maps addresses to ASes by the routing table, where Addresses
	// does not. With neither, traceroutes are not analysed.
	LiveTable bool              `yaml:"live_table"`
	Addresses *pfx2as.Table     `yaml:"-"`
	Exchanges *pfx2as.Exchanges `yaml:"-"`
	// Round is the longest that a round waits for its vantage points.
	Round time.Duration `yaml:"round"`
	// Rich is the share of ASes that count as rich, and Threshold says whether a
	// rich one must rise by their "mean" or their "median" in-degree.
	Rich      float64 `yaml:"rich"`
	Threshold string  `yaml:"threshold"`
	// Suppress discounts lost hops, load balancing and flapping. For Memory
	// rounds, an AS that a vantage point has crossed is no news there.
	Suppress bool   `yaml:"suppress"`
	Memory   uint32 `yaml:"memory"`
}

// DefaultConfig has the paper's period and thresholds.
func DefaultConfig() Config {
	return Config{Round: 10 * time.Minute, Rich: 0.2, Threshold: "mean", Suppress: true, Memory: 144}
}

// Validate checks the settings' ranges.
func (c Config) Validate() error {
	switch {
	case c.Round < time.Second || c.Memory < 1:
		return errors.New("round must be at least 1s, and memory at least 1")
	case !(c.Rich > 0 && c.Rich <= 1):
		return fmt.Errorf("rich is %v; want above 0 and at most 1", c.Rich)
	case c.Threshold != "mean" && c.Threshold != "median":
		return fmt.Errorf("threshold is %q; want mean or median", c.Threshold)
	}
	return nil
}

func (c Config) enabled() bool { return c.LiveTable || c.Addresses != nil }
