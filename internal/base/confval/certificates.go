package confval

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/needle-bgp/needle/internal/base/textfile"
)

// Certificates are the PEM files of one end of a TLS connection.
type Certificates struct {
	// CA replaces the system's authorities.
	CA   Path `yaml:"ca"`
	Cert Path `yaml:"cert"`
	Key  Path `yaml:"key"`
}

// Validate reads no file.
func (c Certificates) Validate() error {
	if (c.Cert == "") != (c.Key == "") {
		return errors.New("cert and key go together; set both or neither")
	}
	return nil
}

// Load reads the files into a client's TLS settings.
func (c Certificates) Load(into *tls.Config) error {
	if err := c.Validate(); err != nil {
		return err
	}
	ca, caErr := readPEM("ca", c.CA)
	cert, certErr := readPEM("cert", c.Cert)
	key, keyErr := readPEM("key", c.Key)
	if err := errors.Join(caErr, certErr, keyErr); err != nil {
		return err
	}
	if c.CA != "" {
		if into.RootCAs = x509.NewCertPool(); !into.RootCAs.AppendCertsFromPEM(ca) {
			return fmt.Errorf("ca: %s holds no certificate in PEM form", c.CA)
		}
	}
	if c.Cert != "" {
		pair, err := tls.X509KeyPair(cert, key)
		if err != nil {
			return fmt.Errorf("cert %s and key %s should be a pair in PEM form, with the key unencrypted: %w", c.Cert, c.Key, err)
		}
		into.Certificates = []tls.Certificate{pair}
	}
	return nil
}

// Client returns the TLS of the end that dials.
func (c Certificates) Client() (*tls.Config, error) {
	client := &tls.Config{MinVersion: tls.VersionTLS12}
	return client, c.Load(client)
}

// Server returns a listener's TLS, or nil if there is no certificate. With a CA,
// clients must show one too.
func (c Certificates) Server() (*tls.Config, error) {
	if c.Cert == "" {
		return nil, nil
	}
	server, err := c.Client()
	if err != nil {
		return nil, fmt.Errorf("tls: %w", err)
	}
	if c.CA != "" {
		server.ClientCAs, server.ClientAuth = server.RootCAs, tls.RequireAndVerifyClientCert
	}
	return server, nil
}

func readPEM(key string, path Path) ([]byte, error) {
	if path == "" {
		return nil, nil
	}
	text, err := textfile.ReadText(string(path), maxFileSize)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", key, err)
	}
	return []byte(text), nil
}
