package agentrpc

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"time"

	"github.com/needle-bgp/needle/internal/base/confval"
)

// Config is the section probe.orders of an agent's settings.
type Config struct {
	// Listen is HOST:PORT, or empty to take no orders.
	Listen    string         `yaml:"listen"`
	Token     confval.Secret `yaml:"token"`
	TokenFile confval.Path   `yaml:"token_file"`
	// TLS is on if it has a certificate.
	TLS Certificate `yaml:"tls"`
	// Plaintext allows a listener without TLS beyond loopback.
	Plaintext bool `yaml:"plaintext"`

	// Peers are the addresses of the operator's agents, which packets may carry as
	// their source.
	Peers []netip.Addr `yaml:"peers"`
	// Sentinel is this machine's address in the unused part of the sentinel prefix.
	Sentinel netip.Addr `yaml:"sentinel"`
	// PeerKeyFile holds a secret that the agents share and the service lacks. With it
	// they believe each other about hops.
	PeerKeyFile confval.Path `yaml:"peer_key_file"`
	// HopLifetime is how long a hop may be probed after it was last seen on a path.
	HopLifetime time.Duration `yaml:"hop_lifetime"`
}

// Certificate is a listener's PEM files.
type Certificate struct {
	Cert confval.Path `yaml:"cert"`
	Key  confval.Path `yaml:"key"`
}

func (c Certificate) files() confval.Certificates {
	return confval.Certificates{Cert: c.Cert, Key: c.Key}
}

// Validate reads no file.
func (c Certificate) Validate() error { return c.files().Validate() }

// DefaultConfig takes no orders.
func DefaultConfig() Config { return Config{HopLifetime: 24 * time.Hour} }

// Validate reads no file.
func (c Config) Validate() error {
	for _, peer := range c.Peers {
		if !routed(peer) {
			return fmt.Errorf("peers: %v is not the address of one routed host", peer)
		}
	}
	switch {
	case c.Sentinel.IsValid() && !routed(c.Sentinel):
		return fmt.Errorf("sentinel: %v is not the address of one routed host", c.Sentinel)
	case c.Listen == "":
		return nil
	case c.HopLifetime <= 0:
		return fmt.Errorf("hop_lifetime is %v; want more than 0", c.HopLifetime)
	}
	host, err := confval.ListenHost(c.Listen, 9181)
	switch {
	case err != nil:
		return err
	case c.TLS.Cert == "" && !c.Plaintext && !confval.IsLoopback(host):
		return errors.New("listen reaches beyond this machine, so the token would travel in the clear: set tls.cert and tls.key, or plaintext: true")
	}
	return nil
}

// routed rules out loopback, link-local, multicast and broadcast addresses, in
// whichever spelling.
func routed(a netip.Addr) bool { return a.IsGlobalUnicast() && a.Zone() == "" && !a.Is4In6() }

// Endpoint is an agent as the service knows it.
type Endpoint struct {
	Name      string       `yaml:"name"`
	URL       string       `yaml:"url"`
	TokenFile confval.Path `yaml:"token_file"`
	// TokenEnv names a variable. No error quotes it, in case it is the token itself.
	TokenEnv string `yaml:"token_env"`
	// CA replaces the system's authorities.
	CA confval.Path `yaml:"ca"`
	// Plaintext allows an http URL beyond loopback.
	Plaintext bool `yaml:"plaintext"`
	// Address is the source of the agent's probes. Without it, no other agent can
	// probe in its name.
	Address netip.Addr `yaml:"address"`
}

// Validate reads no file.
func (e Endpoint) Validate() error {
	// The URL is not quoted, in case it holds a password.
	switch u, err := url.Parse(e.URL); {
	case e.Name == "":
		return errors.New("name is missing")
	case (e.TokenEnv == "") == (e.TokenFile == ""):
		return errors.New("set one of token_file and token_env")
	case e.Address.IsValid() && !routed(e.Address):
		return fmt.Errorf("address: %v is not the address of one routed host", e.Address)
	case err != nil || u.Scheme != "https" && u.Scheme != "http" || u.Hostname() == "" || u.User != nil:
		return errors.New("url should have no user or password, and look like https://oslo.example.net:9181")
	case u.Scheme == "http" && e.CA != "":
		return errors.New("url starts with http://, so ca would not be used; write https://")
	case u.Scheme == "http" && !e.Plaintext && !confval.IsLoopback(u.Hostname()):
		return errors.New("url is on another machine, so the token would travel in the clear: use https://, or set plaintext: true")
	}
	return nil
}
