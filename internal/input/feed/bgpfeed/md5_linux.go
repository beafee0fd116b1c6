package bgpfeed

import (
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/needle-bgp/needle/internal/base/confval"
)

// requireMD5 makes the kernel sign segments to some addresses, and drop those
// from them that are not signed (RFC 2385).
func requireMD5(socket uintptr, ipv6Socket bool, from netip.Prefix, password confval.Secret) error {
	key := password.Reveal()
	if len(key) > unix.TCP_MD5SIG_MAXKEYLEN {
		return fmt.Errorf("the password is longer than the limit of %d bytes", unix.TCP_MD5SIG_MAXKEYLEN)
	}
	sig := unix.TCPMD5Sig{Flags: unix.TCP_MD5SIG_FLAG_PREFIX, Prefixlen: uint8(from.Bits()), Keylen: uint16(len(key))}
	copy(sig.Key[:], key)
	// Data is a sockaddr_in or sockaddr_in6 from its port onwards. An IPv6 socket
	// takes an IPv4 address in mapped form, but its length as it is.
	switch addr := from.Addr().As16(); {
	case ipv6Socket:
		sig.Addr.Family = unix.AF_INET6
		copy(sig.Addr.Data[6:], addr[:])
	case from.Addr().Is4():
		sig.Addr.Family = unix.AF_INET
		copy(sig.Addr.Data[2:], addr[12:])
	default:
		return errors.New("an IPv6 peer cannot reach an IPv4 listener")
	}
	if err := unix.SetsockoptTCPMD5Sig(int(socket), unix.IPPROTO_TCP, unix.TCP_MD5SIG_EXT, &sig); err != nil {
		return fmt.Errorf("the kernel refused a TCP MD5 password: %w", err)
	}
	return nil
}
