package checkpoint_test

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/needle-bgp/needle/internal/base/checkpoint"
)

type state = map[string][]byte

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func open(tb testing.TB, path string, want state) *checkpoint.File {
	tb.Helper()
	f, got, err := checkpoint.Open(path)
	must(tb, err)
	if !maps.EqualFunc(got, want, bytes.Equal) {
		tb.Fatalf("got %.20q, want %.20q", got, want)
	}
	return f
}

func write(tb testing.TB, f *checkpoint.File, all bool, values state) {
	tb.Helper()
	s := checkpoint.NewSegment()
	for key, value := range values {
		s.Put(key, value)
	}
	if all {
		must(tb, f.Replace(s))
	} else {
		must(tb, f.Write(s))
	}
}

// noise does not compress.
var noise = func() []byte {
	data := make([]byte, 4<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}()

var (
	first  = state{"kept": []byte("1"), "dropped": []byte("2")}
	second = state{"kept": []byte("1"), "added": []byte("3")}
)

// twoCheckpoints returns a file's bytes after first, and after second.
func twoCheckpoints(tb testing.TB) (path string, one, two []byte) {
	path = filepath.Join(tb.TempDir(), "state")
	f := open(tb, path, nil)
	defer f.Close()
	write(tb, f, true, first)
	one, err := os.ReadFile(path)
	must(tb, err)
	write(tb, f, false, state{"dropped": nil, "added": second["added"]})
	two, err = os.ReadFile(path)
	must(tb, err)
	return path, one, two
}

func TestAFileHoldsWhatAMapDoes(t *testing.T) {
	path, want, random := filepath.Join(t.TempDir(), "new", "state"), state{}, rand.New(rand.NewPCG(1, 0))
	f := open(t, path, nil)
	for range 60 {
		changes := state{}
		for range random.IntN(4) {
			key := strings.Repeat("k", random.IntN(6))
			changes[key] = [][]byte{nil, {}, fmt.Append(nil, random.Int())}[random.IntN(3)]
		}
		if random.IntN(3) == 0 {
			changes["noise"] = noise // so that the file is compacted
		}
		maps.Copy(want, changes)
		maps.DeleteFunc(want, func(_ string, value []byte) bool { return value == nil })
		if random.IntN(30) == 0 {
			write(t, f, true, want)
		} else {
			write(t, f, false, changes)
		}
		if random.IntN(3) == 0 {
			must(t, f.Close())
			f = open(t, path, want)
		}
	}
	must(t, f.Close())
}

func TestACrashLeavesTheCheckpointBefore(t *testing.T) {
	path, one, two := twoCheckpoints(t)
	clear(two[len(one):][:8]) // The length is written last.
	must(t, os.WriteFile(path+".new", two[:30], 0o600))
	for size := len(one); size <= len(two); size++ {
		must(t, os.WriteFile(path, two[:size], 0o600))
		f := open(t, path, first)
		write(t, f, false, state{"dropped": nil})
		must(t, f.Close())
		must(t, open(t, path, state{"kept": first["kept"]}).Close())
	}
}

func TestDamageIsRefusedOrHarmless(t *testing.T) {
	path, one, two := twoCheckpoints(t)
	spoiled := [][]byte{nil, one[:20], one[:len(one)-1], two[:len(two)-1]}
	for bit := range 8 * len(two) {
		data := slices.Clone(two)
		data[bit/8] ^= 1 << (bit % 8)
		spoiled = append(spoiled, data)
	}
	for _, data := range spoiled {
		must(t, os.WriteFile(path, data, 0o600))
		f, got, err := checkpoint.Open(path)
		if err == nil {
			must(t, f.Close())
			// A length that became zero looks like a crash.
			if torn := len(data) == len(two) && data[len(one)+7] == 0; !torn && !maps.EqualFunc(got, second, bytes.Equal) {
				t.Errorf("%q was read as %q", data, got)
			}
			continue
		}
		if left, _ := os.ReadFile(path); !bytes.Equal(left, data) || !strings.Contains(err.Error(), path) || !strings.Contains(err.Error(), "move the file") {
			t.Errorf("%q was changed, or the error does not help: %v", data, err)
		}
	}
}

func TestOnlyOneMayOpenAFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state")
	f := open(t, path, nil)
	for range 2 {
		if _, _, err := checkpoint.Open(path); err == nil || !strings.Contains(err.Error(), "another needle") {
			t.Errorf("got %v, want a refusal", err)
		}
		write(t, f, true, first) // which replaces the file
	}
	must(t, f.Close())
	must(t, open(t, path, first).Close())
}

func TestAFileThatHasGrownIsCompacted(t *testing.T) {
	path, _, _ := twoCheckpoints(t)
	f := open(t, path, second)
	for range 20 {
		write(t, f, false, state{"noise": noise})
	}
	write(t, f, false, state{"noise": nil})
	if info, err := os.Stat(path); err != nil || info.Size() > int64(7*len(noise)) {
		t.Errorf("the file grows without limit: %v, %v", info, err)
	}
	must(t, f.Close())
	must(t, open(t, path, second).Close())
}

// FuzzOpen checks that whatever opens can be added to and read back.
func FuzzOpen(f *testing.F) {
	_, one, two := twoCheckpoints(f)
	f.Add(one)
	f.Add(two)
	f.Fuzz(func(t *testing.T, data []byte) {
		path := filepath.Join(t.TempDir(), "state")
		must(t, os.WriteFile(path, data, 0o600))
		file, saved, err := checkpoint.Open(path)
		if err != nil {
			return
		}
		write(t, file, false, second)
		must(t, file.Close())
		maps.Copy(saved, second)
		must(t, open(t, path, saved).Close())
	})
}
