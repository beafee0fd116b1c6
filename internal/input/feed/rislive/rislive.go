// Package rislive follows RIPE RIS Live, a WebSocket that relays what the RIS
// collectors hear from their peers.
package rislive

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"

	"github.com/needle-bgp/needle/internal/base/wait"
	"github.com/needle-bgp/needle/internal/input/feed"
	"github.com/needle-bgp/needle/topics"
)

const (
	name    = "rislive"
	maxLine = 4 << 20
)

// The reasons for which a connection ends.
const (
	closedRefused = "could not connect"
	closedLost    = "connection lost"
	closedSilent  = "server silent"
)

var errSilent = errors.New("the server stopped answering")

type client struct {
	cfg      Config
	receiver string
	// ping is the time between pings. Three with no frame end the connection.
	ping    time.Duration
	backoff wait.Backoff

	env feed.Env
	// lastHeard is when the latest frame came, on any connection.
	lastHeard time.Time
}

// New returns the feed. The receiver names this process in its records.
func New(cfg Config, receiver string) feed.Feed {
	return client{cfg: cfg, receiver: receiver, ping: 20 * time.Second, backoff: wait.Backoff{Min: time.Second, Max: time.Minute}}
}

// Run implements [feed.Feed].
func (c client) Run(ctx context.Context, env feed.Env) error {
	c.env = env
	c.env.Ready = sync.OnceFunc(env.Ready)
	for {
		began := time.Now()
		reason, err := c.connect(ctx)
		if ctx.Err() != nil {
			return nil
		}
		// A server that accepts and then hangs up must not be hammered either.
		if reason != closedRefused && time.Since(began) > c.backoff.Max {
			c.backoff.Reset()
		}
		env.Contact(fmt.Errorf("%s: %w", reason, err))
		pause := c.backoff.Next()
		env.Metrics.Closed.WithLabelValues(name, reason).Inc()
		env.Log.Warn("no connection to RIS Live", "reason", reason, "error", err, "retry_in", pause.Round(time.Millisecond))
		if wait.For(ctx, pause) != nil {
			return nil
		}
	}
}

// connect serves one connection, and says why it ended.
func (c *client) connect(ctx context.Context) (reason string, _ error) {
	dialing, cancel := context.WithTimeout(ctx, c.ping)
	conn, _, err := websocket.Dial(dialing, c.cfg.URL, nil)
	cancel()
	c.env.Ready()
	if err != nil {
		return closedRefused, err
	}
	conn.SetReadLimit(-1) // The library's limit would cost the connection.
	open := c.env.Metrics.Connections.WithLabelValues(name)
	open.Inc()
	defer open.Dec()

	connected, hangUp := context.WithCancelCause(ctx)
	var writer sync.WaitGroup
	writer.Go(func() { c.speak(connected, conn) })
	t := newTranslator(c.cfg, c.receiver, func(reason string) { c.env.Metrics.Skipped.WithLabelValues(name, reason).Inc() })
	err = c.listen(ctx, &frames{ctx: connected, conn: conn, patience: 3 * c.ping, giveUp: func() { hangUp(errSilent) }}, t)
	hangUp(nil)
	_ = conn.CloseNow()
	writer.Wait()

	reason = closedLost
	if errors.Is(context.Cause(connected), errSilent) {
		reason, err = closedSilent, errSilent
	}
	if lost := t.lose("RIS Live: " + reason); len(lost) > 0 && ctx.Err() == nil {
		err = errors.Join(err, c.env.Out.Send(ctx, topics.Updates.Log, lost...))
	}
	return reason, err
}

// speak subscribes and then pings. It leaves a broken connection for the reader
// to find, which may still have frames to take from it.
func (c *client) speak(ctx context.Context, conn *websocket.Conn) {
	for _, s := range c.cfg.subscriptions() {
		if wsjson.Write(ctx, conn, request{Type: "ris_subscribe", Data: &s}) != nil {
			return
		}
	}
	for {
		select {
		case <-time.After(c.ping):
			if wsjson.Write(ctx, conn, request{Type: "ping"}) != nil {
				return
			}
		case <-ctx.Done():
			return
		}
	}
}

func (c *client) listen(ctx context.Context, in *frames, t *translator) error {
	received := c.env.Metrics.Messages.WithLabelValues(name)
	for first, answered := true, false; ; first = false {
		line, err := in.next()
		if err != nil {
			return err
		}
		received.Inc()
		if first && !c.lastHeard.IsZero() {
			c.env.Log.Warn("RIS Live is back; what it sent meanwhile is lost",
				"since", c.lastHeard.UTC(), "gap", time.Since(c.lastHeard).Round(time.Millisecond))
		} else if first {
			c.env.Log.Info("connected to RIS Live")
		}
		c.lastHeard = time.Now()
		if len(line) > maxLine {
			t.skip(skipTooLong)
			continue
		}
		records, complaint := t.translate(line)
		if complaint != "" {
			c.env.Log.Warn("RIS Live reports an error", "message", fmt.Sprintf("%.500s", complaint))
		} else if !answered {
			answered = true
			c.env.Contact(nil)
		}
		if len(records) > 0 {
			if err := c.env.Out.Send(ctx, topics.Updates.Log, records...); err != nil {
				return err
			}
		}
	}
}

// frames reads a connection. Only the time spent in next is held against the
// server, and not that spent waiting for a full pipeline.
type frames struct {
	ctx      context.Context
	conn     *websocket.Conn
	patience time.Duration
	giveUp   func()
	line     bytes.Buffer
}

// next returns a frame, cut one byte past maxLine, that is valid until the next call.
func (f *frames) next() ([]byte, error) {
	defer time.AfterFunc(f.patience, f.giveUp).Stop()
	_, r, err := f.conn.Reader(f.ctx)
	if err != nil {
		return nil, err
	}
	f.line.Reset()
	if _, err = f.line.ReadFrom(io.LimitReader(r, maxLine+1)); err == nil && f.line.Len() > maxLine {
		_, err = io.Copy(io.Discard, r)
	}
	return f.line.Bytes(), err
}
