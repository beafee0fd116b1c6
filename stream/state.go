package stream

import (
	"fmt"
	"iter"
	"maps"
	"slices"
	"strconv"

	"google.golang.org/protobuf/proto"
)

// State is something that a processor saves, as keys and values that a runtime can
// store. [Table] and [Lists] serve most needs; a processor implements State itself
// to control its memory layout.
type State interface {
	// Save reports the keys that have changed since the last call. A nil value
	// deletes its key. A value stays well under a megabyte, and is copied before
	// put returns.
	Save(put func(key string, value []byte))
	// Load restores one saved key. Keys come in sorted order, and states in the order
	// of their declaration.
	Load(key string, value []byte) error
}

type namedState struct {
	State
	name string
}

// Keep has the runtime save and restore s. Its keys are saved after the name and a
// slash, so [NewGraph] refuses a name that another state in the stage has, or one
// such as "a/b" beside "a". The name "clock" and names that start with "#" are
// reserved.
func (t *Task) Keep(name string, s State) { t.states = append(t.states, namedState{s, name}) }

// Restored registers rebuild to be called once saved state has been loaded, so
// that a processor can rebuild the indexes and caches that it does not save.
func (t *Task) Restored(rebuild func()) { t.restored = append(t.restored, rebuild) }

// CheckRestored calls check once saved state has been loaded, and before any
// function given to [Task.Restored]. An error fails the restore. It is for what no
// single value's parser can tell, such as that one state refers to another.
func (t *Task) CheckRestored(check func() error) { t.checks = append(t.checks, check) }

// Key is what a [Table] or [Lists] can be keyed by.
type Key interface{ int64 | string }

// Table is a map that is saved as part of a task's state, and so survives
// restarts.
type Table[K Key, V proto.Message] struct {
	rows    map[K]V
	changed map[K]struct{} // nil unless the task is durable
}

// NewTable declares an empty table. Its name follows the rules of [Task.Keep].
func NewTable[K Key, V proto.Message](t *Task, name string) *Table[K, V] {
	table := &Table[K, V]{rows: map[K]V{}}
	if t.Durable() {
		table.changed = map[K]struct{}{}
	}
	t.Keep(name, tableState[K, V]{table})
	return table
}

// Get returns the value of a key, or nil.
func (t *Table[K, V]) Get(key K) V { return t.rows[key] }

// Put sets a key. A value that was changed in place must be put again.
func (t *Table[K, V]) Put(key K, value V) {
	t.rows[key] = value
	t.markChanged(key)
}

// Delete removes a key.
func (t *Table[K, V]) Delete(key K) {
	delete(t.rows, key)
	t.markChanged(key)
}

// Len returns the number of keys.
func (t *Table[K, V]) Len() int { return len(t.rows) }

// All yields the rows in key order. The loop may put and delete rows.
func (t *Table[K, V]) All() iter.Seq2[K, V] { return t.Where(func(V) bool { return true }) }

// Where is like All, but yields only the rows that match when the loop starts. It
// is faster than filtering All, because it sorts only those rows.
func (t *Table[K, V]) Where(match func(V) bool) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		keys := make([]K, 0, len(t.rows))
		for key, value := range t.rows {
			if match(value) {
				keys = append(keys, key)
			}
		}
		slices.Sort(keys)
		for _, key := range keys {
			if value, ok := t.rows[key]; ok && !yield(key, value) {
				return
			}
		}
	}
}

// Unordered yields the rows in an order that varies from run to run. It is for
// counting and searching, where that cannot matter.
func (t *Table[K, V]) Unordered() iter.Seq2[K, V] { return maps.All(t.rows) }

// Values yields the values in an order that varies, as [Table.Unordered] does.
func (t *Table[K, V]) Values() iter.Seq[V] { return maps.Values(t.rows) }

func (t *Table[K, V]) markChanged(key K) {
	if t.changed != nil {
		t.changed[key] = struct{}{}
	}
}

type tableState[K Key, V proto.Message] struct{ *Table[K, V] }

func (t tableState[K, V]) Save(put func(string, []byte)) {
	buf := []byte{}
	for key := range t.changed {
		if value, ok := t.rows[key]; ok {
			buf = appendValue(buf[:0], value)
			put(fmt.Sprint(key), buf)
		} else {
			put(fmt.Sprint(key), nil)
		}
	}
	clear(t.changed)
}

func (t tableState[K, V]) Load(text string, data []byte) error {
	key, err := parseKey[K](text)
	if err != nil {
		return err
	}
	t.rows[key], err = parseValue[V](data)
	return err
}

func parseKey[K Key](text string) (key K, err error) {
	switch p := any(&key).(type) {
	case *int64:
		*p, err = strconv.ParseInt(text, 10, 64)
	case *string:
		*p = text
	}
	return key, err
}

func parseValue[V proto.Message](data []byte) (V, error) {
	var zero V
	value := zero.ProtoReflect().New().Interface().(V)
	return value, proto.Unmarshal(data, value)
}

// appendValue panics on text that is not UTF-8, the only thing that can fail.
// Ingest and topic checks keep such text out, so it would be a bug.
func appendValue(dst []byte, value proto.Message) []byte {
	dst, err := proto.MarshalOptions{}.MarshalAppend(dst, value)
	if err != nil {
		panic(fmt.Sprintf("stream: saving %T: %v", value, err))
	}
	return dst
}
