// Package browse reads from the store what each page of the console shows.
//
// A query's text is made of constants alone. Whatever a visitor sends reaches
// ClickHouse as a parameter.
package browse

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/needle-bgp/needle/internal/output/store"
)

// Querier is a store, which should be read-only.
type Querier interface {
	QueryWith(ctx context.Context, query string, params store.Params, out store.Output) error
}

// ErrNotFound means that no row has the id that was asked for.
var ErrNotFound = errors.New("not found")

// Conditions on the parameters that every query has.
const (
	inDataset = " WHERE dataset = {dataset:String}"
	fromTime  = "toDateTime({from:UInt32}, 'UTC')"
	toTime    = "toDateTime({to:UInt32}, 'UTC')"
	// during holds for a period that overlaps the range. One with no end goes on.
	during  = inDataset + " AND start < " + toTime + " AND ifNull(end >= " + fromTime + ", 1)"
	limited = " LIMIT {limit:UInt32}"
)

// batch runs a page's queries side by side.
type batch struct {
	ctx    context.Context
	db     Querier
	group  *errgroup.Group
	params store.Params
}

func newBatch(ctx context.Context, db Querier, s Scope, params store.Params) *batch {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(4)
	all := store.Params{"dataset": s.Dataset, "from": seconds(s.From), "to": seconds(s.To), "limit": strconv.Itoa(s.Limit)}
	maps.Copy(all, params)
	return &batch{ctx, db, group, all}
}

func seconds(t time.Time) string { return strconv.FormatInt(min(max(t.Unix(), 0), 1<<32-1), 10) }

func (b *batch) wait() error { return b.group.Wait() }

// fetch has *rows filled by the time that wait returns. The query selects the
// columns that R's tags name, and from is the rest of it.
func fetch[R any](b *batch, rows *[]R, from string) {
	*rows = []R{}
	out := &decoder[R]{rows: rows, columns: columnsOf(reflect.TypeFor[R]())}
	names := make([]string, len(out.columns))
	for i, c := range out.columns {
		names[i] = "`" + c.name + "`"
	}
	b.group.Go(func() error {
		return b.db.QueryWith(b.ctx, "SELECT "+strings.Join(names, ", ")+" FROM "+from, b.params, out)
	})
}

// byID returns a table's row.
func byID[R any](ctx context.Context, db Querier, s Scope, table, id string) (row R, _ error) {
	var rows []R
	b := newBatch(ctx, db, s, store.Params{"id": id})
	fetch(b, &rows, table+inDataset+" AND id = {id:String}")
	if err := b.wait(); err != nil {
		return row, err
	}
	if len(rows) == 0 {
		return row, fmt.Errorf("%w: none of the %s in dataset %s has that id", ErrNotFound, table, s.Dataset)
	}
	return rows[0], nil
}

// column leads to a struct's field. A Nested column arrives as one array for
// each of its parts, and element then leads on into the slice's elements.
type column struct {
	name           string
	field, element []int
}

func columnsOf(row reflect.Type) (columns []column) {
	for _, f := range reflect.VisibleFields(row) {
		switch name := f.Tag.Get("json"); {
		case f.Anonymous:
		case f.Type.Kind() == reflect.Slice && f.Type.Elem().Kind() == reflect.Struct:
			for _, part := range columnsOf(f.Type.Elem()) {
				columns = append(columns, column{name + "." + part.name, f.Index, part.field})
			}
		default:
			columns = append(columns, column{name: name, field: f.Index})
		}
	}
	return columns
}

type decoder[R any] struct {
	rows    *[]R
	columns []column
}

func (*decoder[R]) Header([]string) error { return nil }

func (d *decoder[R]) Row(values []any) error {
	var row R
	for i, c := range d.columns {
		if values[i] == nil {
			continue
		}
		if err := c.set(reflect.ValueOf(&row).Elem(), reflect.ValueOf(values[i])); err != nil {
			return fmt.Errorf("column %s: %w", c.name, err)
		}
	}
	*d.rows = append(*d.rows, row)
	return nil
}

func (c column) set(row, value reflect.Value) error {
	field := row.FieldByIndex(c.field)
	if c.element == nil {
		return assign(field, value)
	}
	if field.IsNil() {
		field.Set(reflect.MakeSlice(field.Type(), value.Len(), value.Len()))
	}
	for i := range min(value.Len(), field.Len()) {
		if err := assign(field.Index(i).FieldByIndex(c.element), value.Index(i)); err != nil {
			return err
		}
	}
	return nil
}

func assign(field, value reflect.Value) error {
	if field.Kind() == reflect.Pointer {
		field.Set(reflect.New(field.Type().Elem()))
		field = field.Elem()
	}
	if value.Type() != field.Type() {
		return fmt.Errorf("got %v, want %v", value.Type(), field.Type())
	}
	field.Set(value)
	return nil
}
