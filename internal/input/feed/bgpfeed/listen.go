package bgpfeed

import (
	"context"
	"errors"
	"fmt"
	"net"
	"syscall"

	"github.com/needle-bgp/needle/internal/base/confval"
)

// listen sets the peers' passwords before the socket accepts anything.
func (c Config) listen(ctx context.Context) (net.Listener, error) {
	address, err := c.address()
	if err != nil {
		return nil, err
	}
	shared, err := confval.Password(c.Password, c.PasswordFile)
	if err != nil {
		return nil, err
	}
	config := net.ListenConfig{Control: func(network, _ string, socket syscall.RawConn) error {
		for i, p := range c.Peers {
			password, err := shared, error(nil)
			if p.PasswordFile != "" {
				password, err = confval.Password(confval.Secret{}, p.PasswordFile)
			}
			if err == nil && password.Reveal() != "" {
				controlErr := socket.Control(func(fd uintptr) { err = requireMD5(fd, network == "tcp6", p.Address.Prefix, password) })
				err = errors.Join(err, controlErr)
			}
			if err != nil {
				return fmt.Errorf("peers[%d]: %w", i, err)
			}
		}
		return nil
	}}
	config.SetMultipathTCP(false) // It rules out MD5.
	return config.Listen(ctx, "tcp", address.String())
}
