package confval

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// Network is a prefix that may be written as a single address.
type Network struct{ netip.Prefix }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (n *Network) UnmarshalText(text []byte) error {
	p, err := netip.ParsePrefix(string(text))
	if addr, addrErr := netip.ParseAddr(string(text)); addrErr == nil {
		p, err = addr.Unmap().Prefix(addr.Unmap().BitLen())
	}
	if err != nil {
		return fmt.Errorf("want an IP address or a prefix, not %q", text)
	}
	n.Prefix = p.Masked()
	return nil
}

// ParseListen reads ADDRESS:PORT, :PORT for every address, or a bare port for
// loopback. Its error suggests the usual port.
func ParseListen(listen string, usualPort int) (netip.AddrPort, error) {
	text := listen
	if _, err := strconv.ParseUint(text, 10, 16); err == nil {
		text = "127.0.0.1:" + text
	} else if strings.HasPrefix(text, ":") {
		text = "0.0.0.0" + text
	}
	address, err := netip.ParseAddrPort(text)
	if err != nil {
		return address, fmt.Errorf("listen is %q; want a port, or an IP address and a port such as 192.0.2.10:%d", listen, usualPort)
	}
	return address, nil
}

// ListenHost checks HOST:PORT or :PORT, and returns the host. Unlike
// [ParseListen] it takes a name. Its error suggests the usual port.
func ListenHost(listen string, usualPort int) (string, error) {
	host, port, err := net.SplitHostPort(listen)
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
		return "", fmt.Errorf("listen is %q; want HOST:PORT, such as 127.0.0.1:%d or :%[2]d", listen, usualPort)
	}
	return host, nil
}

// IsLoopback reports whether a host is this machine, and so needs no TLS or
// allow-list by default.
func IsLoopback(host string) bool {
	addr, _ := netip.ParseAddr(host)
	return addr.IsLoopback() || host == "localhost"
}
