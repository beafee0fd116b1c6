package topics

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/schemas"
)

// maxAttributes is the largest BGP message (RFC 8654), doubled because two-byte
// AS numbers have been widened.
const maxAttributes = 2 * 65535

// checkUpdate refuses a malformed update, so that processors can read its prefixes
// and attributes without checking them again.
func checkUpdate(u *schemas.Update) error {
	if !u.Kind.OfSource() && (u.GetSession().GetSource() == "" || u.GetSession().GetPeer() == "") {
		return errors.New("the update names no source or no peer")
	}
	if u.Kind.Descriptor().Values().ByNumber(u.Kind.Number()) == nil {
		return fmt.Errorf("unknown update kind %d", u.Kind)
	}
	if u.Family != schemas.Family_FAMILY_IPV4 && u.Family != schemas.Family_FAMILY_IPV6 {
		if u.Family != schemas.Family_FAMILY_UNSPECIFIED || len(u.Withdrawn)+len(u.Announced) > 0 {
			return fmt.Errorf("unknown address family %d", u.Family)
		}
		return nil
	}
	if err := nlriOf(u, u.Withdrawn).Check(); err != nil {
		return fmt.Errorf("withdrawn prefixes: %w", err)
	}
	if err := nlriOf(u, u.Announced).Check(); err != nil {
		return fmt.Errorf("announced prefixes: %w", err)
	}
	if len(u.Attributes) > maxAttributes {
		return fmt.Errorf("%d bytes of attributes exceed the limit of %d", len(u.Attributes), maxAttributes)
	}
	if err := bgp.Attrs(u.Attributes).Check(); err != nil {
		return fmt.Errorf("attributes: %w", err)
	}
	return nil
}

func checkTraffic(t *schemas.Traffic) error {
	for _, v := range t.Volumes {
		if _, err := netip.ParsePrefix(v.Prefix); err != nil {
			return err
		}
	}
	return nil
}
