// Package bmpfeed listens for routers that speak BMP.
package bmpfeed

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/needle-bgp/needle/internal/input/feed"
)

const (
	label = "bmp"
	// acceptPause lets a shortage of file descriptors pass.
	acceptPause = time.Second
)

// New returns the listener. Receiver names this process in SOURCE_UP and
// SOURCE_DOWN records.
func New(cfg Config, receiver string) feed.Feed { return listener{cfg, receiver} }

type listener struct {
	cfg      Config
	receiver string
}

// server is a running listener.
type server struct {
	listener
	feed.Env
	tls     *tls.Config
	sources *sources
}

func (l listener) Run(ctx context.Context, env feed.Env) error {
	if err := l.cfg.Validate(); err != nil {
		return err
	}
	secure, err := l.cfg.TLS.Server()
	if err != nil {
		return err
	}
	// Go's default keepalives find a router that has vanished in a few minutes.
	socket, err := new(net.ListenConfig).Listen(ctx, "tcp", l.cfg.Listen)
	if err != nil {
		return fmt.Errorf("cannot listen for BMP: %w", err)
	}
	context.AfterFunc(ctx, func() { _ = socket.Close() })
	env.Log.Info("listening for routers", "address", socket.Addr(), "tls", secure != nil)
	env.Ready()
	s := &server{listener: l, Env: env, tls: secure, sources: newSources(l.cfg.Allow)}
	s.accept(ctx, socket)
	return nil
}

// accept returns when ctx has ended, and every connection with it.
func (s *server) accept(ctx context.Context, socket net.Listener) {
	var connections sync.WaitGroup
	defer connections.Wait()
	slots := make(chan struct{}, s.cfg.MaxConnections)
	var warned time.Time
	for ctx.Err() == nil {
		conn, err := socket.Accept()
		if err != nil {
			select {
			case <-ctx.Done():
			case <-time.After(acceptPause):
				s.Log.Warn("cannot accept a connection", "error", err)
			}
			continue
		}
		addr := conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap().WithZone("")
		name, allowed := s.cfg.admits(addr)
		if allowed && len(slots) < cap(slots) {
			slots <- struct{}{}
			connections.Go(func() {
				defer func() { <-slots }()
				s.serve(ctx, conn, addr, name)
			})
			continue
		}
		reason := errFull
		if !allowed {
			reason = errUnlisted
		}
		s.Metrics.Closed.WithLabelValues(label, reason.Error()).Inc()
		_ = conn.Close()
		if time.Since(warned) > time.Second { // A port scan must not flood the log.
			warned = time.Now()
			s.Log.Warn("refused a connection", "address", addr, "reason", reason)
		}
	}
}
