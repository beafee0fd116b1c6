package rows

import (
	"slices"
	"strconv"
	"time"
)

// column is one field of a row of type R.
type column[R any] struct {
	name       string
	appendJSON func(dst []byte, row R) []byte
	// vectors makes empty storage: one vector, or several for a nested column.
	vectors func() []vector[R]
}

// scalar makes a column of a type that the ClickHouse driver knows.
func scalar[R, V any](name string, get func(R) V, appendJSON func([]byte, V) []byte) column[R] {
	return column[R]{
		name:       name,
		appendJSON: func(dst []byte, row R) []byte { return appendJSON(dst, get(row)) },
		vectors:    func() []vector[R] { return []vector[R]{&scalars[R, V]{column: name, get: get}} },
	}
}

func text[R any](name string, get func(R) string) column[R] {
	return scalar(name, get, appendString)
}

func number[R any, V uint32 | uint64](name string, get func(R) V) column[R] {
	return scalar(name, get, func(dst []byte, v V) []byte { return strconv.AppendUint(dst, uint64(v), 10) })
}

func optionalNumber[R any](name string, get func(R) (uint32, bool)) column[R] {
	return nullable(name, get, func(dst []byte, v uint32) []byte { return strconv.AppendUint(dst, uint64(v), 10) })
}

func fraction[R any](name string, get func(R) float64) column[R] {
	return scalar(name, get, appendFloat)
}

func flag[R any](name string, get func(R) bool) column[R] {
	return scalar(name, get, strconv.AppendBool)
}

func instant[R any](name string, get func(R) int64) column[R] {
	return scalar(name, func(row R) time.Time { return time.UnixMicro(get(row)) }, appendTime)
}

// optionalInstant is null where the schema has 0.
func optionalInstant[R any](name string, get func(R) int64) column[R] {
	return nullable(name, func(row R) (time.Time, bool) { return time.UnixMicro(get(row)), get(row) != 0 }, appendTime)
}

func nullable[R, V any](name string, get func(R) (V, bool), appendJSON func([]byte, V) []byte) column[R] {
	c := scalar(name, func(row R) *V {
		if v, ok := get(row); ok {
			return new(v)
		}
		return nil
	}, nil)
	c.appendJSON = func(dst []byte, row R) []byte {
		if v, ok := get(row); ok {
			return appendJSON(dst, v)
		}
		return append(dst, "null"...)
	}
	return c
}

type enumeration interface {
	~int32
	Text() string
}

func enum[R any, E enumeration](name string, get func(R) E) column[R] {
	var known [32]string // Text allocates.
	for i := range known {
		known[i] = E(i).Text()
	}
	return text(name, func(row R) string {
		v := get(row)
		if v >= 0 && int(v) < len(known) {
			return known[v]
		}
		return v.Text()
	})
}

func texts[R any](name string, get func(R) []string) column[R] {
	return list(name, get, text("", identity[string]))
}

func numbers[R any](name string, get func(R) []uint32) column[R] {
	return list(name, get, number("", identity[uint32]))
}

// derived is a column that ClickHouse works out from the others when it is read.
func derived[R any](c column[R]) column[R] {
	c.vectors = func() []vector[R] { return nil }
	return c
}

// storedAs is a column that ClickHouse keeps in a cheaper form.
func storedAs[R any](c, stored column[R]) column[R] {
	c.vectors = stored.vectors
	return c
}

func identity[V any](v V) V { return v }

// nested is an array of objects in JSON, and a Nested column in ClickHouse.
func nested[R, E any](name string, get func(R) []E, fields ...[]column[E]) column[R] {
	return list(name, get, object(slices.Concat(fields...)))
}

func list[R, E any](name string, get func(R) []E, element column[E]) column[R] {
	return column[R]{
		name: name,
		appendJSON: func(dst []byte, row R) []byte {
			dst = append(dst, '[')
			for i, e := range get(row) {
				if i > 0 {
					dst = append(dst, ',')
				}
				dst = element.appendJSON(dst, e)
			}
			return append(dst, ']')
		},
		vectors: func() (vectors []vector[R]) {
			for _, v := range element.vectors() {
				column := name
				if v.Name() != "" {
					column += "." + v.Name()
				}
				vectors = append(vectors, &arrays[R, E]{column: column, get: get, elements: v})
			}
			return vectors
		},
	}
}

// object joins columns into one without a name.
func object[R any](columns []column[R]) column[R] {
	keys := make([]string, len(columns))
	for i, c := range columns {
		keys[i] = `,"` + c.name + `":`
	}
	keys[0] = "{" + keys[0][1:]
	return column[R]{
		appendJSON: func(dst []byte, row R) []byte {
			for i := range columns {
				dst = columns[i].appendJSON(append(dst, keys[i]...), row)
			}
			return append(dst, '}')
		},
		vectors: func() (vectors []vector[R]) {
			for _, c := range columns {
				vectors = append(vectors, c.vectors()...)
			}
			return vectors
		},
	}
}

// via reads a part of a row.
func via[R, P, V any](part func(R) P, get func(P) V) func(R) V {
	return func(row R) V { return get(part(row)) }
}

func group[R any](columns ...column[R]) []column[R] { return columns }
