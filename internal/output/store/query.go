package store

import (
	"cmp"
	"context"
	"crypto/tls"
	"io"
	"math/big"
	"net"
	"reflect"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
)

// Output receives a query's result as it arrives.
type Output interface {
	// Header comes first, unless the statement has no result.
	Header(columns []string) error
	// Row takes values of the driver's Go types, and nil for NULL. The slice is
	// reused.
	Row(values []any) error
}

// Params are the values of a query's placeholders, such as {name:String}. They
// travel apart from the query, and the server never takes them for SQL.
type Params map[string]string

// Query runs one statement.
func (s *Store) Query(ctx context.Context, query string, out Output) error {
	return s.QueryWith(ctx, query, nil, out)
}

// QueryWith is Query for a statement with placeholders.
func (s *Store) QueryWith(ctx context.Context, query string, params Params, out Output) error {
	var args []any
	for name, value := range params {
		args = append(args, clickhouse.Named(name, value))
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	options, driverCtx := *s.options, ctx
	if options.Protocol == clickhouse.Native {
		// clickhouse-go 2.51 panics if a context ends while native blocks
		// arrive, so the query is stopped by closing its own connection.
		options.DialContext, driverCtx = s.dialUntil(ctx), context.WithoutCancel(ctx)
	}
	conn, err := clickhouse.Open(&options)
	if err != nil {
		return s.explain(err)
	}
	defer conn.Close()
	rows, err := conn.Query(clickhouse.Context(driverCtx, clickhouse.WithSettings(s.settings)), query, args...)
	if err == io.EOF { //nolint:errorlint // Bare, it means no result. Wrapped, a lost connection.
		return nil
	} else if err != nil {
		return s.explain(cmp.Or(context.Cause(ctx), err))
	}
	defer rows.Close()
	defer cancel() // Or Close would read the rest of an abandoned result.
	types := rows.ColumnTypes()
	if len(types) > 0 {
		if err := out.Header(rows.Columns()); err != nil {
			return err
		}
	}
	targets, values := make([]any, len(types)), make([]any, len(types))
	for rows.Next() {
		for i, t := range types {
			targets[i] = new(any)
			if t.ScanType() != nil {
				targets[i] = reflect.New(t.ScanType()).Interface()
			}
		}
		if err := rows.Scan(targets...); err != nil {
			return s.explain(err)
		}
		for i, target := range targets {
			values[i] = dereference(reflect.ValueOf(target))
		}
		if err := out.Row(values); err != nil {
			return err
		}
	}
	return s.explain(cmp.Or(context.Cause(ctx), rows.Err()))
}

// dialUntil returns a dialer whose connections close when ctx ends.
func (s *Store) dialUntil(ctx context.Context) func(context.Context, string) (net.Conn, error) {
	plain := &net.Dialer{Timeout: cmp.Or(s.options.DialTimeout, 30*time.Second)}
	dial := plain.DialContext
	if s.options.TLS != nil {
		dial = (&tls.Dialer{NetDialer: plain, Config: s.options.TLS}).DialContext
	}
	return func(_ context.Context, address string) (net.Conn, error) {
		conn, err := dial(ctx, "tcp", address)
		if err == nil {
			context.AfterFunc(ctx, func() { _ = conn.Close() }) // The driver may have closed it.
		}
		return conn, err
	}
}

func dereference(v reflect.Value) any {
	for v.Kind() == reflect.Pointer || v.Kind() == reflect.Interface {
		if v.IsNil() {
			return nil
		}
		// Big integers print only through their pointers.
		if n, ok := reflect.TypeAssert[*big.Int](v); ok {
			return n
		}
		v = v.Elem()
	}
	return v.Interface()
}
