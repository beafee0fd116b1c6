// Package certtest makes certificates for tests of TLS.
package certtest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/base/confval"
)

// ServerName is in the server's certificate, beside 127.0.0.1.
const ServerName = "server.test"

// New makes an authority, and has it sign for one server and one client.
func New(tb testing.TB) (server, client confval.Certificates) {
	tb.Helper()
	ca := issue(tb, "authority", nil, &x509.Certificate{IsCA: true, KeyUsage: x509.KeyUsageCertSign})
	server = issue(tb, "server", &ca, &x509.Certificate{DNSNames: []string{ServerName}, IPAddresses: []net.IP{{127, 0, 0, 1}}}).files
	client = issue(tb, "client", &ca, &x509.Certificate{}).files
	server.CA, client.CA = ca.files.Cert, ca.files.Cert
	return server, client
}

type identity struct {
	cert  *x509.Certificate
	key   *ecdsa.PrivateKey
	files confval.Certificates
}

// issue completes and signs a certificate. With no issuer, it signs itself.
func issue(tb testing.TB, name string, issuer *identity, cert *x509.Certificate) identity {
	tb.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		tb.Fatal(err)
	}
	cert.Subject, cert.BasicConstraintsValid = pkix.Name{CommonName: name}, true
	cert.NotBefore, cert.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(24*time.Hour)
	id := identity{cert: cert, key: key}
	if issuer == nil {
		issuer = &id
	}
	save := func(kind string, der []byte, err error) confval.Path {
		path := filepath.Join(tb.TempDir(), name+".pem")
		if err == nil {
			err = os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600)
		}
		if err != nil {
			tb.Fatal(err)
		}
		return confval.Path(path)
	}
	der, err := x509.CreateCertificate(rand.Reader, cert, issuer.cert, key.Public(), issuer.key)
	id.files.Cert = save("CERTIFICATE", der, err)
	der, err = x509.MarshalPKCS8PrivateKey(key)
	id.files.Key = save("PRIVATE KEY", der, err)
	return id
}
