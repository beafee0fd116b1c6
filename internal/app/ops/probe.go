package ops

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"
	"unicode"
)

// Probe returns nil if the Server that listens on addr is ready, and otherwise
// the reason. An address that stands for every interface is tried on loopback.
func Probe(ctx context.Context, addr string) error {
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		return err
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		addr = net.JoinHostPort("127.0.0.1", port)
	}
	target := url.URL{Scheme: "http", Host: addr, Path: "/readyz"}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target.String(), nil)
	if err != nil {
		return err
	}
	client := http.Client{
		Transport:     &http.Transport{DisableKeepAlives: true}, // Unlike the default, it heeds no HTTP_PROXY.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Timeout:       5 * time.Second,
	}
	response, err := client.Do(request)
	if err != nil {
		return fmt.Errorf("no answer: %w", err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, 4<<10))
	text := strings.TrimSpace(string(body))
	switch {
	case err != nil:
		return fmt.Errorf("reading %s: %w", &target, err)
	case response.StatusCode == http.StatusServiceUnavailable:
		return fmt.Errorf("not ready: %s", strings.Map(printable, text))
	case response.StatusCode != http.StatusOK || text != "ready":
		return fmt.Errorf("%s does not answer as needle does (status %d)", &target, response.StatusCode)
	}
	return nil
}

func printable(r rune) rune {
	if r == '\n' || unicode.IsGraphic(r) {
		return r
	}
	return ' '
}
