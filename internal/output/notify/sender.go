package notify

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"
)

// A sender makes one attempt to deliver a message, on one goroutine at a time.
// Its errors hold no secret, and may be retried unless they say otherwise.
type sender func(context.Context, message) error

// refusal is an error that trying again will not mend.
type refusal struct {
	error
	// partly is set if some recipients did get the message.
	partly bool
}

// busy is an error whose receiver said how long to stay away.
type busy struct {
	error
	wait time.Duration
}

// media describes each type of channel.
var media = map[string]struct {
	keys     []string
	validate func(Channel) error
	open     func(Channel, *tls.Config) (sender, error)
	// forgets is set if the receiver must be reminded of open alerts.
	forgets bool
}{
	"webhook":      {[]string{"url", "token", "secret", "username", "password"}, validateHTTP, openWebhook, false},
	"slack":        {[]string{"url"}, validateSlack, openSlack, false},
	"alertmanager": {[]string{"url", "token", "username", "password"}, validateHTTP, openAlertmanager, true},
	"email":        {[]string{"address", "transport", "from", "to", "username", "password"}, validateEmail, openEmail, false},
	"syslog":       {[]string{"address", "transport", "facility"}, validateSyslog, openSyslog, false},
}

// senders reads every channel's secrets and certificates, and contacts nothing.
func (c Config) senders() (map[string]sender, error) {
	if err := c.Validate(); err != nil {
		return nil, fmt.Errorf("notify: %w", err)
	}
	all := map[string]sender{}
	for _, ch := range c.Channels {
		secure, err := ch.TLS.Client()
		if err != nil {
			return nil, fmt.Errorf("notify: channel %s: tls: %w", ch.Name, err)
		}
		send, err := media[ch.Type].open(ch, secure)
		if err != nil {
			return nil, fmt.Errorf("notify: channel %s: %w", ch.Name, err)
		}
		all[ch.Name] = func(ctx context.Context, m message) error {
			ctx, cancel := context.WithTimeout(ctx, c.Timeout)
			defer cancel()
			err := send(ctx, m)
			if err != nil && ctx.Err() != nil {
				return fmt.Errorf("no answer within %v", c.Timeout)
			}
			return err
		}
	}
	return all, nil
}

// Check reads the files and variables that the channels name, and contacts nothing.
func Check(cfg Config) error {
	_, err := cfg.senders()
	return err
}

// SendTest makes one attempt to send a made-up alert through one of cfg's
// channels, whatever its routing and the mutes say.
func SendTest(ctx context.Context, cfg Config, ch Channel, dataset string) error {
	cfg.Channels = []Channel{ch}
	senders, err := cfg.senders()
	if err != nil {
		return err
	}
	now := time.Now().UTC().Truncate(time.Second)
	a := alert{
		ID: "test-" + strings.ToLower(rand.Text()[:11]), Version: 1, State: "open", Start: now, Raised: now,
		identity: identity{Kind: "test", Severity: warning},
		Summary:  "This is a test of the channel " + ch.Name + ", sent by needle notify test. Nothing is wrong.",
	}
	if ch.Severity == critical {
		a.Severity = critical // so that it takes the route of a real one
	}
	return senders[ch.Name](ctx, message{dataset, []notice{{Key: a.ID, Event: tested, Alert: a}}})
}

func validateAddress(address string) error {
	host, port, err := net.SplitHostPort(address)
	if n, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil || n == 0 || host == "" {
		return fmt.Errorf("address is %q; want HOST:PORT", address)
	}
	return nil
}

// dial connects over udp, tcp or tls. The connection is closed when ctx ends.
func dial(ctx context.Context, transport, address string, secure *tls.Config) (conn net.Conn, err error) {
	if transport == "tls" {
		conn, err = (&tls.Dialer{Config: secure}).DialContext(ctx, "tcp", address)
	} else {
		conn, err = new(net.Dialer).DialContext(ctx, transport, address)
	}
	if err == nil {
		context.AfterFunc(ctx, func() { _ = conn.Close() })
	}
	return conn, err
}
