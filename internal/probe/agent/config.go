package agent

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"time"

	"github.com/needle-bgp/needle/internal/base/confval"
	"github.com/needle-bgp/needle/internal/probe/agentrpc"
	"github.com/needle-bgp/needle/internal/probe/icmp"
)

// Config is the section probe of the settings.
type Config struct {
	// Server is the URL of the service's listener for probes.
	Server    string               `yaml:"server"`
	Token     confval.Secret       `yaml:"token"`
	TokenFile confval.Path         `yaml:"token_file"`
	TLS       confval.Certificates `yaml:"tls"`
	// Plaintext allows an http URL beyond loopback.
	Plaintext bool `yaml:"plaintext"`

	// Targets are addresses, never names, so that DNS cannot choose who is probed.
	Targets  []netip.Addr  `yaml:"targets"`
	Interval time.Duration `yaml:"interval"`
	// Pings go to each target in each round, after its traceroute.
	Pings   int         `yaml:"pings"`
	Packets icmp.Config `yaml:"packets"`

	// BufferMiB bounds the reports that wait on disk.
	BufferMiB int `yaml:"buffer_mib"`

	Orders agentrpc.Config `yaml:"orders"`
}

// DefaultConfig has no server and no targets.
func DefaultConfig() Config {
	return Config{Interval: time.Minute, Pings: 3, Packets: icmp.DefaultConfig(), BufferMiB: 64, Orders: agentrpc.DefaultConfig()}
}

// Validate allows the server and the targets to be missing, since other commands
// share the settings.
func (c Config) Validate() error {
	switch {
	case c.Interval < time.Second:
		return fmt.Errorf("interval is %v; want at least 1s", c.Interval)
	case c.Pings < 0 || c.Pings > 100:
		return fmt.Errorf("pings is %d; want 0 to 100", c.Pings)
	case c.BufferMiB < 1 || c.BufferMiB > 1<<20:
		return fmt.Errorf("buffer_mib is %d; want 1 to %d", c.BufferMiB, 1<<20)
	}
	listed := map[netip.Addr]bool{}
	for _, target := range c.Targets {
		if !target.IsGlobalUnicast() && !target.IsLoopback() || target.Zone() != "" {
			return fmt.Errorf("targets: %v is not the address of one routed host", target)
		}
		if listed[target.Unmap()] {
			return fmt.Errorf("targets lists %v twice", target)
		}
		listed[target.Unmap()] = true
	}
	if c.Server == "" {
		return nil
	}
	// The URL is not quoted, in case it holds a password.
	switch server, err := url.Parse(c.Server); {
	case err != nil || server.Scheme != "https" && server.Scheme != "http" || server.Hostname() == "" || server.User != nil:
		return errors.New("server should be a URL with no user or password, such as https://needle.example.net:9180")
	case server.Scheme == "http" && c.TLS != confval.Certificates{}:
		return errors.New("server starts with http://, so tls would not be used; write https://")
	case server.Scheme == "http" && !c.Plaintext && !confval.IsLoopback(server.Hostname()):
		return errors.New("server is on another machine, so the token would travel in the clear: use https://, or set plaintext: true")
	}
	return nil
}
