package agentrpc

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"golang.org/x/net/netutil"

	"github.com/needle-bgp/needle/internal/base/confval"
	"github.com/needle-bgp/needle/internal/probe/icmp"
)

const (
	maxConnections = 1024
	// orderTimeout covers an order's wait for its turn and for its answer.
	orderTimeout = time.Minute
	idleTimeout  = time.Minute
)

// Server is an agent's listener for orders.
type Server struct {
	cfg   Config
	log   *slog.Logger
	scope scope
	// token is hashed so that comparing it does not tell its length.
	token [sha256.Size]byte
	// tls is nil if it is off.
	tls *tls.Config
}

// NewServer reads the secrets and certificates that the settings name. No order
// reaches beyond the targets and the hops on paths to and from them.
func NewServer(cfg Config, targets []netip.Addr, log *slog.Logger) (*Server, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	if (cfg.Token.Reveal() == "") == (cfg.TokenFile == "") {
		return nil, errors.New("set either token_file or NEEDLE_PROBE_ORDERS_TOKEN")
	}
	token, err := confval.ReadToken(cfg.Token, cfg.TokenFile)
	if err != nil {
		return nil, err
	}
	key := confval.NewSecret(rand.Text())
	if cfg.PeerKeyFile != "" {
		if key, err = confval.ReadToken(confval.Secret{}, cfg.PeerKeyFile); err != nil {
			return nil, fmt.Errorf("peer_key_file: %w", err)
		}
	}
	if key.Reveal() == token.Reveal() {
		return nil, errors.New("peer_key_file holds the token, so the service could pass any address off as a hop; make another secret")
	}
	s := &Server{
		cfg: cfg, log: log, token: sha256.Sum256([]byte(token.Reveal())),
		scope: scope{map[netip.Addr]bool{}, []byte(key.Reveal()), cfg.HopLifetime},
	}
	for _, target := range targets {
		s.scope.targets[target.Unmap()] = true
	}
	if s.tls, err = cfg.TLS.files().Server(); err != nil {
		return nil, err
	}
	return s, nil
}

// Serve carries out orders until ctx ends, and then returns nil.
func (s *Server) Serve(ctx context.Context, p *icmp.Prober) error {
	socket, err := new(net.ListenConfig).Listen(ctx, "tcp", s.cfg.Listen)
	if err != nil {
		return fmt.Errorf("listening for orders: %w", err)
	}
	s.log.Info("taking orders", "listen", socket.Addr().String(), "targets", len(s.scope.targets), "peers", len(s.cfg.Peers))
	if socket = netutil.LimitListener(socket, maxConnections); s.tls != nil {
		socket = tls.NewListener(socket, s.tls)
	}
	server := &http.Server{
		Handler:           &executor{Server: s, prober: p, expected: map[icmp.Ticket]*expectation{}},
		ErrorLog:          slog.NewLogLogger(s.log.Handler(), slog.LevelDebug),
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       orderTimeout,
		WriteTimeout:      orderTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    8 << 10,
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(socket); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func (s *Server) authentic(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	sum := sha256.Sum256([]byte(token))
	return subtle.ConstantTimeCompare(sum[:], s.token[:]) == 1 && strings.EqualFold(scheme, "Bearer")
}

func (e *executor) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if !e.authentic(r) {
		e.log.Debug("refused an order with an unknown token", "from", r.RemoteAddr)
		w.Header().Set("WWW-Authenticate", "Bearer")
		w.Header().Set("Connection", "close")
		http.Error(w, "unknown token", http.StatusUnauthorized)
		return
	}
	step := steps[r.URL.Path]
	if step == nil || r.Method != http.MethodPost {
		http.Error(w, "unknown request", http.StatusNotFound)
		return
	}
	var o order
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxMessageSize)).Decode(&o); err != nil {
		http.Error(w, "unreadable order: "+err.Error(), http.StatusBadRequest)
		return
	}
	switch res, err := step(e, r.Context(), o); {
	case errors.Is(err, errRefused):
		e.log.Warn("refused an order", "from", r.RemoteAddr, "error", err)
		http.Error(w, err.Error(), http.StatusForbidden)
	case err != nil:
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
	default:
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(res) // The service notices a broken connection.
	}
}
