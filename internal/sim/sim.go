// Package sim simulates a small ISP, and records it as a route monitor would.
//
// A scenario only acts on the network: it drops a session, changes a cost or
// sets a MED. Every update follows from the routers' decision process. The
// parts are the network (network.go, decision.go), its layout (isp.go), what
// happens to it (script.go), and a record (monitor.go) that is independent of
// the format it is saved in (mrt.go). A [Demo] puts the ISP in a small Internet.
package sim

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"time"
)

// Config selects a run. Equal configs give equal bytes.
type Config struct {
	Seed uint64
	// Start is the time of the table dump. The default is a fixed date.
	Start time.Time
	// NextHopSelf makes a router give the monitor its own loopback, not the
	// neighbour's address, as the next hop of an external route.
	NextHopSelf bool
	// Extended adds two hours with the rarer kinds of incident.
	Extended bool
}

// Scenario is a finished run.
type Scenario struct {
	Start, End time.Time
	ASN        uint32
	Routers    []Router
	// Planted is the ground truth, in order of time. All else is light churn.
	Planted []Planted

	destinations []*destination
	monitor      *monitor
}

// Router is one of the ISP's border routers.
type Router struct {
	Name string
	// Loopback is also its BGP identifier and the address of its feed.
	Loopback netip.Addr
}

// Kind is what a scenario did to the network.
type Kind string

// The kinds of planted incident.
const (
	SessionReset    Kind = "session_reset"
	HotPotato       Kind = "hot_potato"
	Outage          Kind = "outage"
	MEDOscillation  Kind = "med_oscillation"
	SlowFlap        Kind = "slow_flap"
	UnstableSession Kind = "unstable_session"
	// FeedReset interrupts the monitor's session and changes no route.
	FeedReset Kind = "feed_reset"

	// These are only in an extended run.
	PathChange       Kind = "path_change"
	Transient        Kind = "transient"
	Appearance       Kind = "appearance"
	InconsistentPeer Kind = "inconsistent_peer"
	NewSession       Kind = "new_session"

	// These happen outside the ISP, and only in a [Demo].
	Hijack        Kind = "hijack"
	Leak          Kind = "leak"
	Interception  Kind = "interception"
	SilentFailure Kind = "silent_failure"
)

// Planted is one incident that the scenario caused.
type Planted struct {
	Kind Kind
	// Start and End are when the cause began and was repaired; they are equal if
	// it never was. Updates trail each by up to a minute.
	Start, End time.Time
	// Router is where the cause lay. It is zero for an outage.
	Router      Router
	NeighbourAS uint32
	// OriginAS is set for an outage.
	OriginAS uint32
	// Culprit is set for what happens outside the ISP.
	Culprit  uint32
	Prefixes []netip.Prefix
	// Weight is the prefixes' share of traffic, from 0 to 1.
	Weight float64
}

// Run simulates about five hours.
func Run(cfg Config) *Scenario {
	if cfg.Start.IsZero() {
		cfg.Start = time.Date(2025, time.March, 4, 9, 0, 0, 0, time.UTC)
	}
	start := cfg.Start.UTC().Truncate(time.Second)

	net := newISP(&clock{now: start.Add(-time.Hour), rng: rand.New(rand.NewPCG(cfg.Seed, 0))})
	net.runUntil(start) // Converge before anyone is looking.
	net.monitor = newMonitor(net.network, cfg.NextHopSelf)
	s := &Scenario{Start: start, ASN: localAS, monitor: net.monitor}
	for _, r := range net.routers {
		s.Routers = append(s.Routers, r.Router)
	}
	s.Planted = net.play(cfg.Extended)
	s.End, s.destinations = net.now, net.destinations
	return s
}

const stampLayout = "20060102.1504"

// Files are the paths that [Scenario.Save] wrote.
type Files struct {
	// MRT holds the table dump and then the updates, alone in their folder.
	MRT     []string
	Weights string
}

// Save writes the scenario under dir, which it creates if need be.
func (s *Scenario) Save(dir string) (Files, error) {
	stamp := s.Start.Format(stampLayout)
	files := Files{
		MRT:     []string{filepath.Join(dir, "mrt", "rib."+stamp), filepath.Join(dir, "mrt", "updates."+stamp)},
		Weights: filepath.Join(dir, "weights.csv"),
	}
	return files, write(file{files.MRT[0], s.tableDump}, file{files.MRT[1], s.updates}, file{files.Weights, s.weights})
}

type file struct {
	path   string
	encode func() ([]byte, error)
}

func write(files ...file) error {
	for _, f := range files {
		data, err := f.encode()
		if err != nil {
			return fmt.Errorf("encode %s: %w", f.path, err)
		}
		if err := os.MkdirAll(filepath.Dir(f.path), 0o777); err != nil {
			return err
		}
		if err := os.WriteFile(f.path, data, 0o666); err != nil {
			return err
		}
	}
	return nil
}

func (s *Scenario) weights() ([]byte, error) {
	out := bytes.NewBufferString("# Simulated traffic.\nprefix,bytes\n")
	for _, d := range s.destinations {
		fmt.Fprintf(out, "%s,%d\n", d.prefix, d.bytes)
	}
	return out.Bytes(), nil
}
