package stream

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

// A list is saved as a series of chunks. A chunk ends once it has chunkSize bytes.
const chunkSize = 128 << 10

// Lists maps keys to lists that may be far larger than one stored value. An
// item is stored once, so it must not change after it has been appended.
type Lists[K Key, V proto.Message] struct {
	lists map[K]*list[V]
	// changed holds the keys that have changed since the last save, each with the
	// number of chunks that were saved for it. It is nil unless the task is durable.
	changed map[K]int
}

type list[V proto.Message] struct {
	items  []V
	saved  int // how many of the items have been saved
	chunks int // how many chunks hold them
}

// NewLists declares an empty set of lists. Its name follows the rules of
// [Task.Keep].
func NewLists[K Key, V proto.Message](t *Task, name string) *Lists[K, V] {
	l := &Lists[K, V]{lists: map[K]*list[V]{}}
	if t.Durable() {
		l.changed = map[K]int{}
	}
	t.Keep(name, listsState[K, V]{l})
	return l
}

// Append adds items to the end of a list.
func (l *Lists[K, V]) Append(key K, items ...V) {
	if len(items) == 0 {
		return
	}
	list := l.getOrCreate(key)
	l.markChanged(key, list)
	list.items = append(list.items, items...)
}

// Get returns a list, which the caller must not change.
func (l *Lists[K, V]) Get(key K) []V {
	if list := l.lists[key]; list != nil {
		return list.items
	}
	return nil
}

// Take removes a list and returns it.
func (l *Lists[K, V]) Take(key K) []V {
	list := l.lists[key]
	if list == nil {
		return nil
	}
	l.markChanged(key, list)
	delete(l.lists, key)
	return list.items
}

// Keys returns the keys that have a list, in order.
func (l *Lists[K, V]) Keys() []K { return slices.Sorted(maps.Keys(l.lists)) }

func (l *Lists[K, V]) getOrCreate(key K) *list[V] {
	found := l.lists[key]
	if found == nil {
		found = &list[V]{}
		l.lists[key] = found
	}
	return found
}

func (l *Lists[K, V]) markChanged(key K, list *list[V]) {
	if l.changed == nil {
		return
	}
	if _, ok := l.changed[key]; !ok {
		l.changed[key] = list.chunks
	}
}

type listsState[K Key, V proto.Message] struct{ *Lists[K, V] }

func (l listsState[K, V]) Save(put func(string, []byte)) {
	for key, stored := range l.changed {
		kept := 0
		if list := l.lists[key]; list != nil {
			l.saveNew(key, list, put)
			kept = list.chunks
		}
		for i := kept; i < stored; i++ {
			put(chunkKey(key, i), nil)
		}
	}
	clear(l.changed)
}

func (listsState[K, V]) saveNew(key K, list *list[V], put func(string, []byte)) {
	var chunk, item []byte
	for list.saved < len(list.items) {
		item = appendValue(item[:0], list.items[list.saved])
		chunk = protowire.AppendBytes(chunk, item)
		list.saved++
		if len(chunk) >= chunkSize || list.saved == len(list.items) {
			put(chunkKey(key, list.chunks), chunk)
			list.chunks++
			chunk = chunk[:0]
		}
	}
}

func (l listsState[K, V]) Load(text string, chunk []byte) error {
	key, err := parseKey[K](text[:max(0, strings.LastIndexByte(text, '/'))])
	if err != nil {
		return err
	}
	list := l.getOrCreate(key)
	if text != chunkKey(key, list.chunks) {
		return fmt.Errorf("chunk %d is missing", list.chunks)
	}
	for len(chunk) > 0 {
		data, n := protowire.ConsumeBytes(chunk)
		if n < 0 {
			return errors.New("cut short")
		}
		item, err := parseValue[V](data)
		if err != nil {
			return err
		}
		list.items, chunk = append(list.items, item), chunk[n:]
	}
	list.saved = len(list.items)
	list.chunks++
	return nil
}

// chunkKey returns the saved key of a list's chunk. The keys sort in the order of
// the chunks.
func chunkKey[K Key](key K, i int) string { return fmt.Sprintf("%v/%08x", key, i) }
