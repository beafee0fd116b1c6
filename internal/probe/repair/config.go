package repair

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/needle-bgp/needle/internal/base/confval"
	"github.com/needle-bgp/needle/internal/probe/agentrpc"
	"github.com/needle-bgp/needle/internal/protocol/bgpsession"
)

// Mode says who decides to announce.
type Mode string

// The modes.
const (
	PlanOnly   Mode = "plan"
	OnApproval Mode = "approve"
	Automatic  Mode = "automatic"
)

// Config is the section repair. The manual explains each key.
type Config struct {
	Mode        Mode                `yaml:"mode"`
	ASN         uint32              `yaml:"asn"`
	Prefixes    []Prefix            `yaml:"prefixes"`
	Targets     []netip.Addr        `yaml:"targets"`
	Agents      []agentrpc.Endpoint `yaml:"agents"`
	Sessions    []Session           `yaml:"sessions"`
	NeverPoison []uint32            `yaml:"never_poison_as"`
	Twice       []uint32            `yaml:"twice_as"`
	Traceroutes []confval.Path      `yaml:"traceroutes"`
	Dir         confval.Path        `yaml:"dir"`

	Interval    time.Duration `yaml:"interval"`
	Refresh     time.Duration `yaml:"refresh"`
	Wait        time.Duration `yaml:"wait"`
	Settle      time.Duration `yaml:"settle"`
	MaxDuration time.Duration `yaml:"max_duration"`
	MaxPoisons  int           `yaml:"max_poisons"`
	Per         time.Duration `yaml:"per"`
	Hold        time.Duration `yaml:"hold"`
}

// Prefix is one that may be poisoned.
type Prefix struct {
	Prefix netip.Prefix `yaml:"prefix"`
	// Sentinel covers Prefix, and is never poisoned.
	Sentinel netip.Prefix `yaml:"sentinel"`
}

// Session is a router that announces what needle sends it.
type Session struct {
	Router    netip.AddrPort `yaml:"router"`
	Providers []uint32       `yaml:"provider_as"`
	RouterAS  uint32         `yaml:"router_as"`
	Local     netip.Addr     `yaml:"local"`
	NextHop   netip.Addr     `yaml:"next_hop"`
}

// DefaultConfig announces nothing.
func DefaultConfig() Config {
	return Config{
		Mode: PlanOnly, Interval: 30 * time.Second, Refresh: 15 * time.Minute, Wait: 5 * time.Minute, Settle: 5 * time.Minute,
		MaxDuration: 2 * time.Hour, MaxPoisons: 3, Per: 24 * time.Hour, Hold: 9 * time.Second,
	}
}

// Validate accepts a section that is not in use.
func (c Config) Validate() error {
	switch {
	case c.Mode != PlanOnly && c.Mode != OnApproval && c.Mode != Automatic:
		return fmt.Errorf("mode is %q; want plan, approve or automatic", c.Mode)
	case c.Mode != PlanOnly && (c.ASN == 0 || len(c.Prefixes) == 0 || len(c.Sessions) == 0):
		return fmt.Errorf("mode is %s, which needs asn, prefixes and sessions", c.Mode)
	case min(c.Interval, c.Refresh, c.Settle, c.MaxDuration, c.Per) <= 0 || c.Wait < 0:
		return errors.New("interval, refresh, settle, max_duration and per must be above 0, and wait not below it")
	case c.MaxPoisons < 1:
		return fmt.Errorf("max_poisons is %d; want at least 1", c.MaxPoisons)
	case c.Hold < bgpsession.MinHold || c.Hold > 3*time.Minute:
		return fmt.Errorf("hold is %v; want 3s to 3m", c.Hold)
	}
	for i, p := range c.Prefixes {
		if err := c.checkPrefix(p, c.Prefixes[:i]); err != nil {
			return fmt.Errorf("prefixes[%d]: %w", i, err)
		}
	}
	for i, s := range c.Sessions {
		hop := cmp.Or(s.NextHop, s.Router.Addr())
		switch {
		case !s.Router.IsValid() || len(s.Providers) == 0:
			return fmt.Errorf("sessions[%d]: want a router, such as 192.0.2.1:179, and its provider_as", i)
		case slices.ContainsFunc(c.Prefixes, func(p Prefix) bool { return p.Prefix.Addr().Is4() != hop.Is4() }):
			return fmt.Errorf("sessions[%d]: %s is not in the family of every prefix; set next_hop, or run one needle repair for each family", i, hop)
		}
	}
	return nil
}

func (c Config) checkPrefix(p Prefix, earlier []Prefix) error {
	switch {
	case !p.Prefix.IsValid() || p.Prefix != p.Prefix.Masked():
		return errors.New("want a prefix with no host bits, such as 198.51.100.0/24")
	case slices.ContainsFunc(earlier, func(e Prefix) bool { return e.Prefix.Overlaps(p.Prefix) }):
		return fmt.Errorf("%s overlaps an earlier prefix", p.Prefix)
	case c.Mode == PlanOnly && !p.Sentinel.IsValid():
	case p.Sentinel != p.Sentinel.Masked() || !p.Sentinel.Contains(p.Prefix.Addr()) || p.Sentinel.Bits() >= p.Prefix.Bits():
		return fmt.Errorf("want a sentinel that covers %s and is shorter, or those behind a poisoned AS would have no route", p.Prefix)
	case p.Sentinel.Bits() < p.Sentinel.Addr().BitLen()/8+4:
		return fmt.Errorf("the sentinel %s is too short to be one network's, and it would be announced", p.Sentinel)
	}
	return nil
}

// path returns what providers see: O-A-O, or O-O-O with no AS to poison.
func (c Config) path(poison uint32) []uint32 {
	if slices.Contains(c.Twice, poison) && poison != 0 {
		return []uint32{c.ASN, poison, poison, c.ASN}
	}
	return []uint32{c.ASN, cmp.Or(poison, c.ASN), c.ASN}
}

func (c Config) exits() (providers [][]uint32) {
	for _, s := range c.Sessions {
		providers = append(providers, s.Providers)
	}
	return providers
}
