package stream_test

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/needle-bgp/needle/stream"
)

type memory struct {
	stream.Instance
	table *stream.Table[int64, text]
	lists *stream.Lists[string, text]
}

func newMemory() *memory {
	m := &memory{}
	m.Instance = start(func(t *stream.Task) {
		m.table, m.lists = stream.NewTable[int64, text](t, "table"), stream.NewLists[string, text](t, "lists")
	})
	return m
}

func TestStateAgreesWithMapsAcrossRestarts(t *testing.T) {
	for seed := range uint64(20) {
		rng := rand.New(rand.NewPCG(seed, 0))
		m, saved := newMemory(), store{}
		table, lists := map[int64]text{}, map[string][]text{}
		for step := range 300 {
			row, list := rng.Int64N(14)-2, []string{"", "a", "a/b", "a/00000000"}[rng.IntN(4)]
			value := wrapperspb.String(strings.Repeat(strconv.Itoa(step), []int{0, 1, 1, 1, 1, 20_000}[rng.IntN(6)]))
			switch rng.IntN(12) {
			case 0, 1:
				m.table.Put(row, value)
				table[row] = value
			case 2:
				m.table.Delete(row)
				delete(table, row)
			case 3:
				if !slices.EqualFunc(m.lists.Take(list), lists[list], equal) {
					t.Fatalf("seed %d, step %d: took the wrong items from %q", seed, step, list)
				}
				delete(lists, list)
			case 4:
				m.Save(saved.put)
			case 5:
				m.Save(saved.put)
				m = newMemory()
				if err := m.Restore(saved); err != nil {
					t.Fatalf("seed %d, step %d: %v", seed, step, err)
				}
			default:
				m.lists.Append(list, value)
				lists[list] = append(lists[list], value)
			}
			if !maps.EqualFunc(maps.Collect(m.table.All()), table, equal) || !slices.Equal(m.lists.Keys(), slices.Sorted(maps.Keys(lists))) ||
				!slices.EqualFunc(m.lists.Get(list), lists[list], equal) {
				t.Fatalf("seed %d, step %d: the state differs from the maps", seed, step)
			}
		}
	}
}

func TestTableYieldsInOrderWhileItChanges(t *testing.T) {
	m := newMemory()
	for _, key := range []int64{10, -1, 9, 2} {
		m.table.Put(key, wrapperspb.String(""))
	}
	var keys []int64
	for key := range m.table.All() {
		keys = append(keys, key)
		m.table.Delete(9)
	}
	if want := []int64{-1, 2, 10}; !slices.Equal(keys, want) || m.table.Len() != len(want) {
		t.Errorf("got %v, want %v", keys, want)
	}
}

func longList() (*memory, store) {
	m, saved := newMemory(), store{}
	for range 2000 {
		m.lists.Append("long", wrapperspb.String(strings.Repeat("x", 1000)))
	}
	m.table.Put(1, wrapperspb.String("row"))
	m.Save(saved.put)
	return m, saved
}

func TestLongListIsStoredOnceInChunks(t *testing.T) {
	m, saved := longList()
	for key, value := range saved {
		if len(value) > 256<<10 {
			t.Errorf("%s takes %d bytes", key, len(value))
		}
	}
	m.lists.Append("long", wrapperspb.String("one more"))
	written := 0
	m.Save(func(key string, value []byte) {
		written += len(value)
		saved.put(key, value)
	})
	if written > 100 {
		t.Errorf("one short item took %d bytes to save", written)
	}
	m.lists.Take("long")
	m.table.Delete(1)
	m.Save(saved.put)
	if keys := slices.Collect(maps.Keys(saved)); !slices.Equal(keys, []string{"clock/"}) {
		t.Errorf("an empty state leaves %v", keys)
	}
}

func TestRestoreRefusesBadState(t *testing.T) {
	for want, damage := range map[string]func(store){
		`"table/1" is not in format 1`: func(s store) { s["table/1"][0]++ },
		`"clock/" is not in format 1`:  func(s store) { s["clock/"] = []byte{} },
		`"table/1" is damaged`:         func(s store) { s["table/1"][len(s["table/1"])-1] ^= 1 },
		`"clock/" is damaged`:          func(s store) { s["clock/"] = s["clock/"][:2] },
		`"table/one"`:                  func(s store) { s["table/one"] = s["table/1"] },
		"chunk 3 is missing":           func(s store) { delete(s, "lists/long/00000003") },
	} {
		_, saved := longList()
		damage(saved)
		if err := newMemory().Restore(saved); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	if err := newMemory().Restore(store{"tables/1": {0xff}}); err != nil {
		t.Errorf("the state of a retired processor was refused: %v", err)
	}
}
