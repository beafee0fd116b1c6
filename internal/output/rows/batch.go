package rows

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/stream"
)

// Batcher gathers one table's rows, column by column.
type Batcher interface {
	// Add takes the rows, if any, that the record has in this table, and
	// returns how many rows the batch now holds.
	Add(topic *stream.Log, time int64, record proto.Message) int
	// Take returns the batch and starts another.
	Take() Batch
}

// Batchers returns an empty Batcher for each table.
func Batchers(o Options) []Batcher {
	var batchers []Batcher
	for _, t := range all(o) {
		batchers = append(batchers, t.batcher())
	}
	return batchers
}

// Batch is some rows of one table. It shares nothing with their records.
type Batch struct {
	Table   string
	Rows    int
	Columns []Vector
}

// Vector is the values of one ClickHouse column.
type Vector interface {
	Name() string
	AppendTo(Appender) error
}

// Appender is a column of the ClickHouse driver.
type Appender interface {
	Append(values any) error
	AppendRow(value any) error
}

type vector[R any] interface {
	Vector
	add(row R)
	// successor returns an empty vector with room for about as many values.
	successor() vector[R]
	// slice returns values in a slice of their own type.
	slice(from, to int) any
}

type scalars[R, V any] struct {
	column string
	get    func(R) V
	values []V
}

func (s *scalars[R, V]) Name() string                { return s.column }
func (s *scalars[R, V]) AppendTo(dst Appender) error { return dst.Append(s.values) }
func (s *scalars[R, V]) add(row R)                   { s.values = append(s.values, s.get(row)) }
func (s *scalars[R, V]) slice(from, to int) any      { return s.values[from:to] }

func (s *scalars[R, V]) successor() vector[R] {
	return &scalars[R, V]{column: s.column, get: s.get, values: make([]V, 0, len(s.values)*9/8)}
}

// arrays holds the elements of all rows end to end.
type arrays[R, E any] struct {
	column   string
	get      func(R) []E
	elements vector[E]
	total    int
	ends     []int
}

func (a *arrays[R, E]) Name() string { return a.column }

func (a *arrays[R, E]) AppendTo(dst Appender) error {
	empty, from := a.elements.slice(0, 0), 0
	for _, to := range a.ends {
		row := empty
		if to > from {
			row = a.elements.slice(from, to)
		}
		if err := dst.AppendRow(row); err != nil {
			return err
		}
		from = to
	}
	return nil
}

func (a *arrays[R, E]) add(row R) {
	for _, e := range a.get(row) {
		a.elements.add(e)
		a.total++
	}
	a.ends = append(a.ends, a.total)
}

func (a *arrays[R, E]) successor() vector[R] {
	return &arrays[R, E]{column: a.column, get: a.get, elements: a.elements.successor(), ends: make([]int, 0, len(a.ends))}
}

func (a *arrays[R, E]) slice(int, int) any {
	panic("table: column " + a.column + " is a list in a list")
}

type batcher[R any] struct {
	table   string
	topics  []*stream.Log
	split   splitter[R]
	yield   func(R)
	rows    int
	vectors []vector[R]
}

func (d *definition[R]) batcher() Batcher {
	b := &batcher[R]{table: d.table, topics: d.topics, split: d.splitter(), vectors: object(d.columns).vectors()}
	b.yield = func(row R) {
		b.rows++
		for _, v := range b.vectors {
			v.add(row)
		}
	}
	return b
}

func (b *batcher[R]) Add(topic *stream.Log, time int64, record proto.Message) int {
	if slices.Contains(b.topics, topic) {
		b.split(time, record, b.yield)
	}
	return b.rows
}

func (b *batcher[R]) Take() Batch {
	batch := Batch{Table: b.table, Rows: b.rows}
	for i, v := range b.vectors {
		batch.Columns = append(batch.Columns, v)
		b.vectors[i] = v.successor()
	}
	b.rows = 0
	return batch
}
