package agent

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/needle-bgp/needle/internal/base/confval"
	"github.com/needle-bgp/needle/internal/base/wait"
	"github.com/needle-bgp/needle/internal/input/feed/probefeed"
)

// errUnfit marks a report that would fare no better if it were sent again.
var errUnfit = errors.New("the report is unfit")

// deliver sends the buffer's reports, oldest first, until ctx ends.
func (a *Agent) deliver(ctx context.Context, b *buffer) {
	backoff := wait.Backoff{Min: 500 * time.Millisecond, Max: 30 * time.Second}
	for {
		seq, report, err := b.oldest(ctx)
		if err != nil {
			err = fmt.Errorf("%w: %w", errUnfit, err)
		} else {
			err = a.client.post(ctx, report)
		}
		switch {
		case err == nil:
			if backoff.Reset() {
				a.log.Info("the service takes reports again")
			}
		case ctx.Err() != nil:
			return
		case errors.Is(err, errUnfit):
			backoff.Reset()
			a.log.Error("giving up on a report", "error", err)
		default:
			a.log.Warn("could not report; keeping reports on disk", "error", err)
			_ = wait.For(ctx, backoff.Next()) // The next attempt notices the end.
			continue
		}
		if err := b.remove(seq); err != nil {
			a.log.Error("could not remove a report from the buffer", "error", err)
		}
	}
}

// client speaks to the service and to no other host: it uses no proxy, and follows
// no redirect.
type client struct {
	http  *http.Client
	url   string
	token confval.Secret
}

func newClient(cfg Config) (*client, error) {
	if (cfg.Token.Reveal() == "") == (cfg.TokenFile == "") {
		return nil, errors.New("set either token_file or NEEDLE_PROBE_TOKEN")
	}
	token, err := confval.ReadToken(cfg.Token, cfg.TokenFile)
	if err != nil {
		return nil, err
	}
	secure, err := cfg.TLS.Client()
	if err != nil {
		return nil, fmt.Errorf("tls: %w", err)
	}
	address, err := url.JoinPath(cfg.Server, probefeed.ReportPath)
	return &client{url: address, token: token, http: &http.Client{
		Timeout:       time.Minute,
		Transport:     &http.Transport{TLSClientConfig: secure, IdleConnTimeout: 20 * time.Second},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, err
}

func (c *client) post(ctx context.Context, report []byte) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.url, bytes.NewReader(report))
	if err != nil {
		return err
	}
	request.Header.Set("Authorization", "Bearer "+c.token.Reveal())
	request.Header.Set("Content-Type", "application/octet-stream")
	response, err := c.http.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	// Any other success, such as a login page, did not come from needle.
	if response.StatusCode == http.StatusNoContent {
		return nil
	}
	reason, _ := io.ReadAll(io.LimitReader(response.Body, 200)) // The status says enough alone.
	err = fmt.Errorf("%s answered %s: %s", c.url, response.Status, bytes.TrimSpace(reason))
	if response.StatusCode == http.StatusUnprocessableEntity || response.StatusCode == http.StatusRequestEntityTooLarge {
		return fmt.Errorf("%w: %w", errUnfit, err)
	}
	return err
}
