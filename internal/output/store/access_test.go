package store_test

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/needle-bgp/needle/internal/base/confval"
	"github.com/needle-bgp/needle/internal/output/store"
	"github.com/needle-bgp/needle/internal/output/store/chdb"
	"github.com/needle-bgp/needle/internal/output/store/storetest"
	"github.com/needle-bgp/needle/internal/testenv/certtest"
)

// mutualTLS returns the settings of a server that wants a client's certificate,
// and the files of a client that has one.
func mutualTLS(t *testing.T) (*tls.Config, confval.Certificates) {
	t.Helper()
	server, client := certtest.New(t)
	cfg := &tls.Config{ClientAuth: tls.RequireAndVerifyClientCert}
	must(t, server.Load(cfg))
	cfg.ClientCAs = cfg.RootCAs
	return cfg, client
}

func refused(t *testing.T, cfg store.Config, want string) error {
	t.Helper()
	_, err := store.Open(t.Context(), cfg)
	if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("got %v, want %q and no password", err, want)
	}
	return err
}

func TestHTTPS(t *testing.T) {
	e, err := chdb.Start(t.Context(), storetest.Dir(t), chdb.Options{HTTP: true})
	must(t, err)
	t.Cleanup(func() { must(t, e.Close()) })
	front := httptest.NewUnstartedServer(httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: e.HTTPAddress()}))
	var client confval.Certificates
	front.TLS, client = mutualTLS(t)
	front.StartTLS()
	t.Cleanup(front.Close)
	writer, err := url.Parse(e.WriterDSN())
	must(t, err)
	dsn := "https://" + writer.User.String() + "@" + front.Listener.Addr().String()
	_ = refused(t, store.Config{DSN: dsn}, "certificate")
	s := storetest.Open(t, store.Config{DSN: dsn, TLS: client})
	fill(t, s.Sink(t.Context(), "", everyTable), 100)
	expectFixture(t, s)
}

func TestNativeTLS(t *testing.T) {
	dsn, err := url.Parse(storetest.DSN(t))
	must(t, err)
	server, client := mutualTLS(t)
	front, err := tls.Listen("tcp", "127.0.0.1:0", server)
	must(t, err)
	defer front.Close()
	go func(back string) {
		for client, err := front.Accept(); err == nil; client, err = front.Accept() {
			if server, err := net.Dial("tcp", back); err == nil {
				go func() { _, _ = io.Copy(server, client); _ = server.Close() }()
				go func() { _, _ = io.Copy(client, server); _ = client.Close() }()
			}
		}
	}(dsn.Host)
	dsn.Host, dsn.RawQuery = front.Addr().String(), "secure=true"
	_ = refused(t, store.Config{DSN: dsn.String(), TLS: confval.Certificates{CA: client.CA}}, dsn.Host)
	expect(t, storetest.Open(t, store.Config{DSN: dsn.String(), TLS: client}), "SELECT count() FROM events", "[[0]]")
}

func TestAPasswordBesideTheDSN(t *testing.T) {
	whole := storetest.DSN(t)
	dsn, err := url.Parse(whole)
	must(t, err)
	password, _ := dsn.User.Password()
	dsn.User = url.User(dsn.User.Username())
	file := filepath.Join(t.TempDir(), "password")
	must(t, os.WriteFile(file, []byte(password+"\n"), 0o600))
	storetest.Open(t, store.Config{DSN: dsn.String(), Password: confval.NewSecret(password)})
	storetest.Open(t, store.Config{DSN: dsn.String(), PasswordFile: confval.Path(file)})

	wrong := confval.NewSecret("hunter2")
	_ = refused(t, store.Config{DSN: dsn.String(), Password: wrong}, "Authentication failed")
	for want, cfg := range map[string]store.Config{
		"keep one":             {DSN: whole, Password: wrong},
		"password_file":        {DSN: dsn.String(), PasswordFile: confval.Path(file + ".missing")},
		"does not ask for TLS": {DSN: whole, TLS: confval.Certificates{CA: confval.Path(file)}},
		"holds no certificate": {DSN: whole + "?secure=true", TLS: confval.Certificates{CA: confval.Path(file)}},
	} {
		if err := refused(t, cfg, want); !errors.Is(err, store.ErrConfig) {
			t.Errorf("%v is not marked as a mistake in the settings", err)
		}
	}
}
