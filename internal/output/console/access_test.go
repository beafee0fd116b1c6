package console_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/needle-bgp/needle/internal/base/confval"
	"github.com/needle-bgp/needle/internal/output/console"
)

const token = "0123456789abcdef"

func TestBeyondLoopbackNeedsATokenOrConsent(t *testing.T) {
	for listen, exposed := range map[string]bool{
		"127.0.0.1:1": false, "[::1]:1": false, "localhost:1": false, ":1": true, "0.0.0.0:1": true, "[::]:1": true, "192.0.2.1:1": true, "example.net:1": true,
	} {
		o := console.Options{Listen: listen}
		if _, err := console.New(console.Config{}, o); errors.Is(err, console.ErrExposed) != exposed {
			t.Errorf("%s: got %v", listen, err)
		}
		for _, cfg := range []console.Config{{Public: true}, {Token: confval.NewSecret(token)}} {
			if _, err := console.New(cfg, o); err != nil {
				t.Errorf("%s with %v: %v", listen, cfg, err)
			}
		}
	}
	cfg := console.Config{Token: confval.NewSecret("hunter2")}
	if _, err := console.New(cfg, console.Options{}); err == nil || !strings.Contains(err.Error(), "too short") || strings.Contains(fmt.Sprint(err, cfg), "hunter2") {
		t.Errorf("a short token gave %v", err)
	}
}

func TestWhoIsAdmitted(t *testing.T) {
	file := filepath.Join(t.TempDir(), "token")
	must(t, os.WriteFile(file, []byte("\ufeff"+token+"\r\n"), 0o600))
	open, guarded := console.Config{Hosts: []string{"noc.example.net"}}, console.Config{TokenFile: confval.Path(file)}
	for _, c := range []struct {
		cfg                    console.Config
		host, bearer, password string
		want                   int
	}{
		{cfg: open, host: "127.0.0.1:9179", want: http.StatusOK},
		{cfg: open, host: "[::1]", want: http.StatusOK},
		{cfg: open, host: "localhost:9179", want: http.StatusOK},
		{cfg: open, host: "NOC.example.net.", want: http.StatusOK},
		{cfg: open, host: "rebound.example:9179", want: http.StatusMisdirectedRequest},
		{cfg: open, host: "localhost.rebound.example", want: http.StatusMisdirectedRequest},
		{cfg: console.Config{Public: true}, host: "rebound.example", want: http.StatusMisdirectedRequest},
		{cfg: guarded, host: "localhost", want: http.StatusUnauthorized},
		{cfg: guarded, host: "localhost", bearer: token + "0", want: http.StatusUnauthorized},
		{cfg: guarded, host: "localhost", password: token[1:], want: http.StatusUnauthorized},
		{cfg: guarded, host: "any.example", bearer: token, want: http.StatusOK},
		{cfg: guarded, host: "any.example", password: token, want: http.StatusOK},
	} {
		handler, err := console.New(c.cfg, console.Options{Listen: "127.0.0.1:9179"})
		must(t, err)
		r, w := httptest.NewRequest(http.MethodGet, "/assets/console.css", nil), httptest.NewRecorder()
		if r.Host = c.host; c.bearer != "" {
			r.Header.Set("Authorization", "Bearer "+c.bearer)
		} else if c.password != "" {
			r.SetBasicAuth("anyone", c.password)
		}
		if handler.ServeHTTP(w, r); w.Code != c.want {
			t.Errorf("%+v: got %d", c, w.Code)
		}
	}
}
