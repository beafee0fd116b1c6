package bgpfeed

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/needle-bgp/needle/internal/base/confval"
	"github.com/needle-bgp/needle/internal/protocol/bgpsession"
)

// Config is the monitor section of the settings.
type Config struct {
	// Listen is ADDRESS:PORT, or a port on loopback. Empty is off.
	Listen   string        `yaml:"listen"`
	Source   string        `yaml:"source"`
	ASN      uint32        `yaml:"asn"`
	RouterID netip.Addr    `yaml:"router_id"`
	Peers    []Peer        `yaml:"peers"`
	HoldTime time.Duration `yaml:"hold_time"`
	AddPath  bool          `yaml:"add_path"`
	// Password is the TCP MD5 key of every peer that has none of its own.
	Password     confval.Secret `yaml:"password"`
	PasswordFile confval.Path   `yaml:"password_file"`
}

// Peer admits the routers at some addresses. The longest match applies.
type Peer struct {
	Address confval.Network `yaml:"address"`
	// ASN is the monitor's own if 0.
	ASN          uint32       `yaml:"asn"`
	PasswordFile confval.Path `yaml:"password_file"`
}

// DefaultConfig is off.
func DefaultConfig() Config {
	return Config{Source: "monitor", HoldTime: 90 * time.Second, AddPath: true}
}

// Enabled reports whether there is an address to listen on.
func (c Config) Enabled() bool { return c.Listen != "" }

// Validate reads no file.
func (c Config) Validate() error {
	if !c.Enabled() {
		if len(c.Peers) > 0 {
			return errors.New("peers is set but listen is not; set it to an address such as 192.0.2.10:179")
		}
		return nil
	}
	switch _, err := c.address(); {
	case err != nil:
		return err
	case c.Source == "":
		return errors.New("source is empty; want a name")
	case c.ASN == 0:
		return errors.New("asn is not set; want the monitor's AS, which for iBGP is the routers' own")
	case !c.RouterID.Is4() || c.RouterID.IsUnspecified():
		return errors.New("router_id should be an IPv4 address that no router uses")
	case c.HoldTime < bgpsession.MinHold || c.HoldTime > bgpsession.MaxHold:
		return fmt.Errorf("hold_time is %v; want %v to %v", c.HoldTime, bgpsession.MinHold, bgpsession.MaxHold)
	case len(c.Peers) == 0:
		return errors.New("peers is empty; list the address or prefix of each router")
	}
	seen := map[confval.Network]bool{}
	for i, p := range c.Peers {
		switch {
		case !p.Address.IsValid():
			return fmt.Errorf("peers[%d] has no address", i)
		case seen[p.Address]:
			return fmt.Errorf("peers[%d] repeats the address %s", i, p.Address)
		}
		seen[p.Address] = true
	}
	return nil
}

func (c Config) address() (netip.AddrPort, error) { return confval.ParseListen(c.Listen, 179) }

func (c Config) peer(addr netip.Addr) (best Peer, ok bool) {
	for _, p := range c.Peers {
		if p.Address.Contains(addr.WithZone("")) && p.Address.Bits() > best.Address.Bits() {
			best, ok = p, true
		}
	}
	return best, ok
}
