package notify

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"syscall"
	"time"

	"github.com/needle-bgp/needle/internal/base/confval"
)

const maxRetryAfter = time.Hour

// endpoint is a URL that takes JSON. Any part of the URL may be a secret.
type endpoint struct {
	url             *url.URL
	client          *http.Client
	username        string
	password, token confval.Secret
}

func validateHTTP(c Channel) error {
	if (c.URL != "") == c.url().given() {
		return errors.New("set one of url, url_file and url_env")
	}
	if c.token().given() && c.Username != "" {
		return errors.New("a token and a username are both set; keep one")
	}
	if c.URL == "" {
		return nil
	}
	u, err := parseURL(c.URL)
	if err == nil && u.User != nil {
		return errors.New("a password does not belong in url; use username with password_file or password_env")
	}
	return err
}

func parseURL(text string) (*url.URL, error) {
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, errors.New("the URL is malformed; want http:// or https:// and a host")
	}
	return u, nil
}

func openEndpoint(c Channel, secure *tls.Config) (*endpoint, error) {
	address, urlErr := c.url().read()
	password, passwordErr := c.password().read()
	token, tokenErr := c.token().read()
	if err := errors.Join(urlErr, passwordErr, tokenErr); err != nil {
		return nil, err
	}
	u, err := parseURL(cmp.Or(c.URL, address.Reveal()))
	return &endpoint{url: u, username: c.Username, password: password, token: token, client: &http.Client{
		Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: secure, IdleConnTimeout: 90 * time.Second},
		// A redirect would drop the body, or take it to someone else.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, err
}

func (e *endpoint) post(ctx context.Context, body []byte, header http.Header) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, e.url.String(), bytes.NewReader(body))
	if err != nil {
		return discreet(err)
	}
	request.Header = header
	header.Set("Content-Type", "application/json")
	header.Set("User-Agent", "needle")
	if e.username != "" {
		request.SetBasicAuth(e.username, e.password.Reveal())
	} else if token := e.token.Reveal(); token != "" {
		header.Set("Authorization", "Bearer "+token)
	}
	response, err := e.client.Do(request)
	if err != nil {
		return discreet(err)
	}
	defer response.Body.Close()
	// The body is read only to keep the connection. It may echo the request.
	_, _ = io.CopyN(io.Discard, response.Body, 64<<10)

	code := response.StatusCode
	err = fmt.Errorf("the server answered %d %s", code, http.StatusText(code))
	switch {
	case code/100 == 2:
		return nil
	case code >= 500, code == http.StatusRequestTimeout, code == http.StatusTooEarly, code == http.StatusTooManyRequests:
		return busy{err, retryAfter(response.Header.Get("Retry-After"))}
	}
	return refusal{error: err}
}

func retryAfter(value string) time.Duration {
	if seconds, err := strconv.ParseUint(value, 10, 32); err == nil {
		return min(time.Duration(seconds)*time.Second, maxRetryAfter)
	}
	if t, err := http.ParseTime(value); err == nil {
		return min(time.Until(t), maxRetryAfter)
	}
	return 0
}

// discreet gives the cause of an HTTP client's error, whose own text quotes the
// URL, the host or the server's answer.
func discreet(err error) error {
	if _, ok := errors.AsType[*net.DNSError](err); ok {
		return errors.New("the URL's host could not be looked up")
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return errors.New("the server's certificate is out of date, for another host, or from an authority that is not trusted (see tls.ca)")
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "remote error" {
		return fmt.Errorf("the server refused the connection: %w", op.Err)
	}
	if errors.Is(err, http.ErrSchemeMismatch) {
		return http.ErrSchemeMismatch
	}
	return errors.New("the connection ended without an answer in HTTP")
}
