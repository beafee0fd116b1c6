// Package probefeed takes traceroutes and pings from probing agents, over HTTP.
package probefeed

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"time"

	"golang.org/x/net/netutil"
	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/input/feed"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

const (
	name           = "probes"
	maxConnections = 1024
	// remembered is ample, since an agent repeats only the last report that it sent.
	remembered = 64
)

// New returns the listener, which reads its tokens and certificates when it runs.
func New(cfg Config) feed.Feed { return listener{cfg} }

// Check reads the tokens and certificates of an enabled listener, and opens no socket.
func Check(cfg Config) error {
	if !cfg.Enabled() {
		return nil
	}
	_, rosterErr := newRoster(cfg.Agents)
	_, tlsErr := cfg.TLS.Server()
	return cmp.Or(rosterErr, tlsErr)
}

type listener struct{ cfg Config }

func (l listener) Run(ctx context.Context, env feed.Env) error {
	agents, rosterErr := newRoster(l.cfg.Agents)
	secure, tlsErr := l.cfg.TLS.Server()
	if err := cmp.Or(rosterErr, tlsErr); err != nil {
		return err
	}
	socket, err := new(net.ListenConfig).Listen(ctx, "tcp", l.cfg.Listen)
	if err != nil {
		return err
	}
	if socket = netutil.LimitListener(socket, maxConnections); secure != nil {
		socket = tls.NewListener(socket, secure)
	}
	connections := env.Metrics.Connections.WithLabelValues(name)
	server := &http.Server{
		Handler:           handler{env, agents},
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ErrorLog:          slog.NewLogLogger(env.Log.Handler(), slog.LevelDebug),
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       time.Minute,
		WriteTimeout:      2 * time.Minute,
		IdleTimeout:       30 * time.Second,
		MaxHeaderBytes:    8 << 10,
		ConnState: func(conn net.Conn, state http.ConnState) {
			switch state {
			case http.StateNew:
				connections.Inc()
			case http.StateClosed:
				connections.Dec()
				if c, ok := conn.(*tls.Conn); ok && !c.ConnectionState().HandshakeComplete {
					env.Metrics.Closed.WithLabelValues(name, "TLS handshake failed").Inc()
				}
			}
		},
	}
	// A report that is cut off here is not acknowledged, so its agent sends it again.
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	env.Ready()
	if err := server.Serve(socket); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

type handler struct {
	feed.Env
	agents roster
}

func (h handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	refuse := func(status int, reason string) {
		h.Metrics.Closed.WithLabelValues(name, reason).Inc()
		h.Log.Debug("refused a request", "from", r.RemoteAddr, "reason", reason)
		w.Header().Set("Connection", "close")
		http.Error(w, reason, status)
	}
	from := h.agents.sender(r)
	if from == nil {
		w.Header().Set("WWW-Authenticate", "Bearer")
		refuse(http.StatusUnauthorized, "unknown token")
		return
	}
	if r.Method != http.MethodPost || r.URL.Path != ReportPath {
		refuse(http.StatusNotFound, "unknown request")
		return
	}
	report, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxReportSize))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		refuse(http.StatusRequestEntityTooLarge, "report over 1 MiB")
		return
	} else if err != nil {
		refuse(http.StatusRequestTimeout, "report cut short")
		return
	}
	switch fault, err := h.publish(r.Context(), from, report); {
	case err != nil:
		refuse(http.StatusServiceUnavailable, "interrupted")
	case fault != nil:
		h.Log.Warn("skipped part of a report", "agent", from.name, "error", fault)
		http.Error(w, fault.Error(), http.StatusUnprocessableEntity)
	default:
		w.WriteHeader(http.StatusNoContent)
	}
}

// publish passes on the sound records of a report, unless it has done so before.
// The fault is the first thing wrong with the others.
func (h handler) publish(ctx context.Context, from *vantage, report []byte) (fault, err error) {
	skip := func(reason string) { h.Metrics.Skipped.WithLabelValues(name, reason).Inc() }
	from.publishing.Lock()
	defer from.publishing.Unlock()
	sum := sha256.Sum256(report)
	if slices.Contains(from.recent, sum) {
		skip("repeated report")
		return nil, nil
	}
	records, damage := decode(report)
	if damage != nil {
		skip("damaged report")
	}
	var sound []proto.Message
	for i, record := range records {
		record.Vantage, record.VantageAs = from.name, from.asn
		// A fast clock must not make a measurement outlast those that follow it.
		record.Measured = min(record.Measured, int64(stream.TimeOf(time.Now())))
		if err := topics.CheckTraceroute(record); err != nil {
			skip("invalid record")
			fault = cmp.Or(fault, fmt.Errorf("record %d: %w", i+1, err))
			continue
		}
		sound = append(sound, record)
	}
	if err := h.Out.Send(ctx, topics.Traceroutes.Log, sound...); err != nil {
		return nil, err
	}
	h.Metrics.Messages.WithLabelValues(name).Add(float64(len(sound)))
	from.recent = append(from.recent[max(0, len(from.recent)+1-remembered):], sum)
	return cmp.Or(fault, damage), nil
}
