package sim

import (
	"net/netip"

	"github.com/needle-bgp/needle/processors/tracker"
)

// Network returns the settings that this ISP's operator would give needle.
func (s *Scenario) Network() tracker.Network {
	network := tracker.Network{ASN: s.ASN}
	for _, r := range s.Routers {
		network.Routers = append(network.Routers, tracker.Router{Name: r.Name, Addresses: []netip.Addr{r.Loopback}})
	}
	return network
}
