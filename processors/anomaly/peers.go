package anomaly

import (
	"net/netip"
	"slices"

	"github.com/needle-bgp/needle/internal/rib"
)

// Peers names monitors by their AS or by their address.
type Peers struct {
	ASNs      []uint32     `yaml:"asns"`
	Addresses []netip.Addr `yaml:"addresses"`
}

func (d *detector) ignores(router *rib.Router) bool {
	p := d.cfg.IgnorePeers
	if p == nil || slices.Contains(p.ASNs, router.Info.Asn) {
		return p != nil
	}
	if len(p.Addresses) == 0 {
		return false
	}
	addr, _ := netip.ParseAddr(router.Info.Address)
	return slices.Contains(p.Addresses, addr)
}

// monitors counts the routers that are not ignored.
func (d *detector) monitors() uint32 {
	n := len(d.table.Routers())
	if d.cfg.IgnorePeers != nil {
		for _, router := range d.table.Routers() {
			if d.ignores(router) {
				n--
			}
		}
	}
	return uint32(n)
}
