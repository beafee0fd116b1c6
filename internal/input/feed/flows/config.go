package flows

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/needle-bgp/needle/internal/base/confval"
)

// Config is the flows section of the settings.
type Config struct {
	// Listen is ADDRESS:PORT, or a port on loopback. Empty is off.
	Listen string `yaml:"listen"`
	// Exporters is the allow-list. Empty admits all, and is for loopback only.
	Exporters []Exporter `yaml:"exporters"`
	// SamplingRate applies until an exporter states its own.
	SamplingRate uint32        `yaml:"sampling_rate"`
	Flush        time.Duration `yaml:"flush"`
	// MaxAddresses is how many destinations are told apart between flushes.
	MaxAddresses int `yaml:"max_addresses"`
}

// Exporter admits the senders at some addresses. The longest match applies.
type Exporter struct {
	Address confval.Network `yaml:"address"`
	// SamplingRate, unless 0, overrides what they state.
	SamplingRate uint32 `yaml:"sampling_rate"`
}

// DefaultConfig is off.
func DefaultConfig() Config {
	return Config{SamplingRate: 1, Flush: 10 * time.Second, MaxAddresses: 250_000}
}

// Enabled reports whether there is an address to listen on.
func (c Config) Enabled() bool { return c.Listen != "" }

// Validate does no I/O.
func (c Config) Validate() error {
	if !c.Enabled() {
		if len(c.Exporters) > 0 {
			return errors.New("exporters is set but listen is not; set it to an address such as 192.0.2.10:2055")
		}
		return nil
	}
	switch address, err := c.address(); {
	case err != nil:
		return err
	case !address.Addr().IsLoopback() && len(c.Exporters) == 0:
		return fmt.Errorf("exporters is empty, so anyone who reaches %s could forge traffic; list the routers' addresses", address)
	case c.SamplingRate == 0:
		return errors.New("sampling_rate is 0; want 1 for no sampling, or N for one packet in N")
	case c.Flush <= 0:
		return fmt.Errorf("flush is %v; want more than 0s", c.Flush)
	case c.MaxAddresses < 1:
		return fmt.Errorf("max_addresses is %d; want at least 1", c.MaxAddresses)
	}
	seen := map[confval.Network]bool{}
	for i, e := range c.Exporters {
		switch {
		case !e.Address.IsValid():
			return fmt.Errorf("exporters[%d] has no address", i)
		case seen[e.Address]:
			return fmt.Errorf("exporters[%d] repeats the address %s", i, e.Address)
		}
		seen[e.Address] = true
	}
	return nil
}

func (c Config) address() (netip.AddrPort, error) { return confval.ParseListen(c.Listen, 2055) }

func (c Config) exporter(addr netip.Addr) (best Exporter, ok bool) {
	for _, e := range c.Exporters {
		if e.Address.Contains(addr) && e.Address.Bits() > best.Address.Bits() {
			best, ok = e, true
		}
	}
	return best, ok || len(c.Exporters) == 0
}
