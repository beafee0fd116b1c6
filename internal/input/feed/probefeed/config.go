package probefeed

import (
	"errors"
	"fmt"
	"regexp"

	"github.com/needle-bgp/needle/internal/base/confval"
)

// Config is the section probes of the settings.
type Config struct {
	// Listen is HOST:PORT, or empty for no listener.
	Listen string  `yaml:"listen"`
	Agents []Agent `yaml:"agents"`
	// TLS is on if it has a certificate. With a CA, agents must show one too.
	TLS confval.Certificates `yaml:"tls"`
	// Plaintext allows a listener without TLS beyond loopback.
	Plaintext bool `yaml:"plaintext"`
}

// Agent is a vantage point that may report.
type Agent struct {
	Name string `yaml:"name"`
	// ASN is 0 to go by the source address of its probes.
	ASN       uint32       `yaml:"asn"`
	TokenFile confval.Path `yaml:"token_file"`
	// TokenEnv names a variable. No error quotes it, in case it is the token itself.
	TokenEnv string `yaml:"token_env"`
}

// Enabled reports whether there is an address to listen on.
func (c Config) Enabled() bool { return c.Listen != "" }

var agentName = regexp.MustCompile(`^[\pL\pN][\pL\pN._-]{0,62}$`)

// Validate reads no file.
func (c Config) Validate() error {
	if c.TLS.CA != "" && c.TLS.Cert == "" {
		return errors.New("tls.ca needs tls.cert and tls.key, or the listener would not use TLS")
	}
	names := map[string]bool{}
	for _, a := range c.Agents {
		switch {
		case !agentName.MatchString(a.Name):
			return fmt.Errorf("agents: %q is not a name of 1 to 63 letters, digits, '-', '_' or '.'", a.Name)
		case names[a.Name]:
			return fmt.Errorf("agents lists %s twice", a.Name)
		case (a.TokenEnv == "") == (a.TokenFile == ""):
			return fmt.Errorf("agents: %s needs one of token_file and token_env", a.Name)
		}
		names[a.Name] = true
	}
	if !c.Enabled() {
		return nil
	}
	host, err := confval.ListenHost(c.Listen, 9180)
	switch {
	case err != nil:
		return err
	case len(c.Agents) == 0:
		return errors.New("agents is empty, so nobody could report; list each agent's name and token_file")
	case c.TLS.Cert == "" && !c.Plaintext && !confval.IsLoopback(host):
		return errors.New("listen reaches beyond this machine, so tokens would travel in the clear: set tls.cert and tls.key, or plaintext: true")
	}
	return nil
}
