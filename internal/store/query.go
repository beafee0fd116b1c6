package store

import (
	"context"
	"errors"
	"io"
	"math/big"
	"reflect"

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

// Query runs one statement.
func (s *Store) Query(ctx context.Context, query string, out Output) error {
	ctx, cancel := context.WithCancel(clickhouse.Context(ctx, clickhouse.WithSettings(s.settings)))
	defer cancel()
	rows, err := s.conn.Query(ctx, query)
	if errors.Is(err, io.EOF) && s.conn.Ping(ctx) == nil {
		return nil // This is how the driver reports a statement with no result.
	} else if err != nil {
		return s.explain(err)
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
	return s.explain(rows.Err())
}

func dereference(v reflect.Value) any {
	for v.Kind() == reflect.Pointer || v.Kind() == reflect.Interface {
		if v.IsNil() {
			return nil
		}
		// Big integers print only through their pointers.
		if n, ok := v.Interface().(*big.Int); ok {
			return n
		}
		v = v.Elem()
	}
	return v.Interface()
}
