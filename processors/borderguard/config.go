// Package borderguard finds peers that announce a prefix better in some places
// than in others, which makes the operator carry their traffic further: Feamster,
// Mao and Rexford, "BorderGuard: Detecting Cold Potatoes from Peers" (IMC 2004).
//
// [Check] compares routes inside the tracker's stage. [New] confirms, weighs and
// sums up what it finds.
package borderguard

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/needle-bgp/needle/internal/rib"
	"github.com/needle-bgp/needle/schemas"
)

// Config says what counts as an inconsistency.
type Config struct {
	Enabled bool `yaml:"enabled"`
	// Lasting is how long one must last to be reported. Shorter ones are mostly
	// BGP converging.
	Lasting time.Duration `yaml:"lasting"`
	Peers   []Peer        `yaml:"peers"`
	// Imports lists the import policies that change what is compared. Of those
	// that fit a router and a peer, the last holds.
	Imports []Import `yaml:"imports"`
}

// Peer is what has been agreed with one neighbouring AS.
type Peer struct {
	ASN uint32 `yaml:"asn"`
	// Ignore exempts the peer altogether.
	Ignore bool `yaml:"ignore"`
	// MEDs says that the peer may send different MEDs.
	MEDs bool `yaml:"meds"`
	// Prefixes are exempt, with their more-specifics.
	Prefixes []netip.Prefix `yaml:"prefixes"`
	// Feeds says that plain eBGP feeds from this AS show what it announces at its
	// peering points, so they are to be compared.
	Feeds bool `yaml:"feeds"`
}

// Import is what a router does to a peer's routes.
type Import struct {
	// Router is a name or an address. Empty means every router.
	Router string `yaml:"router"`
	// ASN is the peer's. Zero means every peer.
	ASN uint32 `yaml:"asn"`
	// LocalPref is the preference that the routes get, if not zero.
	LocalPref uint32 `yaml:"local_pref"`
	// ResetMED sets their MED to 0, and ResetOrigin their origin to IGP.
	ResetMED    bool `yaml:"reset_med"`
	ResetOrigin bool `yaml:"reset_origin"`
}

// DefaultConfig checks every peer.
func DefaultConfig() Config { return Config{Enabled: true, Lasting: 10 * time.Minute} }

// Validate checks the settings.
func (c Config) Validate() error {
	if c.Lasting < time.Second {
		return fmt.Errorf("lasting is %v; want at least 1s", c.Lasting)
	}
	for i, p := range c.Peers {
		if p.ASN == 0 || slices.ContainsFunc(c.Peers[:i], func(o Peer) bool { return o.ASN == p.ASN }) {
			return fmt.Errorf("peers: entry %d needs an asn of its own", i+1)
		}
	}
	return nil
}

func (c Config) peer(as uint32) Peer {
	if i := slices.IndexFunc(c.Peers, func(p Peer) bool { return p.ASN == as }); i >= 0 {
		return c.Peers[i]
	}
	return Peer{ASN: as}
}

func (p Peer) exempts(prefix netip.Prefix) bool {
	return slices.ContainsFunc(p.Prefixes, func(e netip.Prefix) bool { return e.Bits() <= prefix.Bits() && e.Contains(prefix.Addr()) })
}

func (c Config) importAt(router *schemas.Router, as uint32) Import {
	for _, im := range slices.Backward(c.Imports) {
		if (im.ASN == 0 || im.ASN == as) && (im.Router == "" || im.Router == router.Name || im.Router == router.Address) {
			return im
		}
	}
	return Import{}
}

// shortfall says how a route is worse than another by what a peer controls.
// Attributes that a policy has overwritten, or that may differ, are left out.
func shortfall(route, best *rib.Route, skipOrigin, skipMED bool) (schemas.Reason, bool) {
	switch length, bestLength := route.Path.Len(), best.Path.Len(); {
	case !route.Exists() || !best.Exists():
		return schemas.Reason_REASON_MISSING, best.Exists()
	case length != bestLength:
		return schemas.Reason_REASON_PATH_LENGTH, length > bestLength
	case route.Origin != best.Origin && !skipOrigin:
		return schemas.Reason_REASON_ORIGIN, route.Origin > best.Origin
	}
	return schemas.Reason_REASON_MED, route.MED > best.MED && !skipMED
}
