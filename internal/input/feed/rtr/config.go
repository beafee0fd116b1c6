package rtr

import (
	"fmt"
	"net"
	"strconv"
)

// Config is the section rtr of the configuration.
type Config struct {
	// Server is the HOST:PORT of a validator's RTR service, over plain TCP.
	Server string `yaml:"server"`
}

// DefaultConfig is off.
func DefaultConfig() Config { return Config{} }

// Enabled reports whether the feed is to run.
func (c Config) Enabled() bool { return c.Server != "" }

// Validate makes no connection.
func (c Config) Validate() error {
	if !c.Enabled() {
		return nil
	}
	host, port, err := net.SplitHostPort(c.Server)
	if n, badPort := strconv.ParseUint(port, 10, 16); err != nil || host == "" || badPort != nil || n == 0 {
		return fmt.Errorf("server is %q; want HOST:PORT, such as localhost:3323", c.Server)
	}
	return nil
}
