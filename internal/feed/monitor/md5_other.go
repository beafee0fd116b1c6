//go:build !linux

package monitor

import (
	"errors"
	"net/netip"

	"github.com/needle-bgp/needle/internal/setting"
)

func requireMD5(uintptr, bool, netip.Prefix, setting.Secret) error {
	return errors.New("TCP MD5 passwords need Linux")
}
