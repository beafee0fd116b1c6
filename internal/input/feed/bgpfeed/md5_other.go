//go:build !linux

package bgpfeed

import (
	"errors"
	"net/netip"

	"github.com/needle-bgp/needle/internal/base/confval"
)

func requireMD5(uintptr, bool, netip.Prefix, confval.Secret) error {
	return errors.New("TCP MD5 passwords need Linux")
}
