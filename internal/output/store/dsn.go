package store

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"github.com/ClickHouse/clickhouse-go/v2"

	"github.com/needle-bgp/needle/internal/base/confval"
	"github.com/needle-bgp/needle/internal/output/store/chdb"
)

// ClickHouse's error codes.
const (
	unknownIdentifier = 47
	unknownTable      = 60
	unknownDatabase   = 81
)

// errDSN quotes nothing, because any part of a malformed DSN may be a password.
var errDSN = fmt.Errorf("%w: store.dsn should look like clickhouse://USER:PASSWORD@HOST:9000/DATABASE "+
	"or https://USER:PASSWORD@HOST:8443/DATABASE, with valid parameters and any of /?#@%% in the password percent-encoded", ErrConfig)

var defaultPorts = map[string][2]string{ // Without TLS, and with it.
	"clickhouse": {"9000", "9440"},
	"tcp":        {"9000", "9440"},
	"http":       {"8123", "8443"},
	"https":      {"8123", "8443"},
}

// options merges the password and the certificates into the DSN.
func (c Config) options() (*clickhouse.Options, error) {
	o, err := parseDSN(c.DSN)
	if err != nil {
		return nil, err
	}
	password, err := confval.Password(c.Password, c.PasswordFile)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w: %w", ErrConfig, err)
	case password.Reveal() != "" && o.Auth.Password != "":
		return nil, fmt.Errorf("%w: store.dsn has a password, and store.password or store.password_file gives another; keep one", ErrConfig)
	case o.TLS == nil && c.TLS != confval.Certificates{}:
		return nil, fmt.Errorf("%w: store.tls is set, but store.dsn does not ask for TLS; use https:// or add ?secure=true", ErrConfig)
	}
	o.Auth.Password = cmp.Or(o.Auth.Password, password.Reveal())
	if o.TLS != nil {
		if err := c.TLS.Load(o.TLS); err != nil {
			return nil, fmt.Errorf("%w: store.tls: %w", ErrConfig, err)
		}
	}
	return o, nil
}

func parseDSN(dsn string) (*clickhouse.Options, error) {
	scheme, rest, _ := strings.Cut(strings.TrimSpace(dsn), "://")
	ports, ok := defaultPorts[scheme]
	if !ok {
		return nil, errDSN
	}
	// An @ beyond the host means that a password was cut short, and its start
	// would be taken for an address.
	if end := strings.IndexAny(rest, "/?#"); end >= 0 && strings.Contains(rest[end:], "@") {
		return nil, errDSN
	}
	// The driver refuses https without secure=true, which says the same.
	if base, query, _ := strings.Cut(rest, "?"); scheme == "https" {
		rest = base + "?secure=true&" + query
	}
	o, err := clickhouse.ParseDSN(scheme + "://" + rest)
	if err != nil {
		return nil, errDSN
	}
	port := ports[0]
	if o.TLS != nil {
		port = ports[1]
	}
	for i, address := range o.Addr {
		if _, _, err := net.SplitHostPort(address); err != nil {
			o.Addr[i] = address + ":" + port
		}
	}
	o.Auth.Database = cmp.Or(o.Auth.Database, chdb.Database)
	return o, nil
}

// explain names the server in an error, and keeps out of it the password and
// any control characters that the server has quoted.
func (s *Store) explain(err error) error {
	if err == nil || s.options == nil {
		return err
	}
	message := err.Error()
	if password := s.options.Auth.Password; password != "" {
		message = strings.NewReplacer(password, "***", url.QueryEscape(password), "***").Replace(message)
	}
	message = strings.Map(func(r rune) rune {
		if r != '\n' && !unicode.IsGraphic(r) {
			return ' '
		}
		return r
	}, message)
	if s.behind && hasCode(err, unknownIdentifier) {
		message += ` (its tables are from an older needle; migrate them with needle sql --write "SELECT 1")`
	}
	if s.embedded == nil {
		message = "ClickHouse at " + strings.Join(s.options.Addr, ",") + ": " + message
	}
	return &storeError{message, err}
}

type storeError struct {
	message string
	cause   error
}

func (e *storeError) Error() string { return e.message }
func (e *storeError) Unwrap() error { return e.cause }

func hasCode(err error, codes ...int32) bool {
	exception, ok := errors.AsType[*clickhouse.Exception](err)
	return ok && slices.Contains(codes, exception.Code)
}
