// Package lifeguard finds where a silent failure lies, and decides how to route
// around it (Katz-Bassett et al., "LIFEGUARD: Practical Repair of Persistent Route
// Failures", SIGCOMM 2012). It sends probes, but announces nothing.
package lifeguard

import (
	"context"
	"time"
)

// LostPairs is how many pairs of pings in a row make an outage (section 2.1).
const LostPairs = 4

// PingPair sends up to two pings, and reports whether either was answered.
func PingPair(ctx context.Context, probes Probes, p Probe) (bool, error) {
	if answered, err := probes.Ping(ctx, p); answered || err != nil {
		return answered, err
	}
	return probes.Ping(ctx, p)
}

// Detector follows the pings from one agent to one target. The zero value has
// seen no loss.
type Detector struct {
	lost  int
	since time.Time
}

// Observe takes the result of a pair of pings.
func (d *Detector) Observe(at time.Time, answered bool) {
	switch {
	case answered:
		*d = Detector{}
	case d.lost == 0:
		d.lost, d.since = 1, at
	default:
		d.lost++
	}
}

// Outage reports whether there is one, and when its first pair was lost.
func (d *Detector) Outage() (since time.Time, down bool) { return d.since, d.lost >= LostPairs }
