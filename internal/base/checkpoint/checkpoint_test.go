package checkpoint_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/needle-bgp/needle/internal/base/checkpoint"
	"github.com/needle-bgp/needle/internal/testenv"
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

func segment(values state) *checkpoint.Segment {
	s := checkpoint.NewSegment()
	for key, value := range values {
		s.Put(key, value)
	}
	return s
}

func write(tb testing.TB, f *checkpoint.File, values state) {
	tb.Helper()
	must(tb, f.Write(segment(values)))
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
	write(tb, f, first)
	one, err := os.ReadFile(path)
	must(tb, err)
	write(tb, f, state{"dropped": nil, "added": second["added"]})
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
		write(t, f, changes)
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
		if d := f.Damage(); d != nil && size > len(one)+8 {
			t.Errorf("a crash at byte %d was taken for damage: %v", size, d)
		}
		write(t, f, state{"dropped": nil})
		must(t, f.Close())
		must(t, open(t, path, state{"kept": first["kept"]}).Close())
	}
}

func TestDamageLeavesTheLastGoodState(t *testing.T) {
	path, one, two := twoCheckpoints(t)
	check := func(data []byte, at int) {
		t.Helper()
		must(t, os.WriteFile(path, data, 0o600))
		f, got, err := checkpoint.Open(path)
		must(t, err)
		want, d := state{}, f.Damage()
		if d == nil {
			want = second // Some bits of a frame's header do not matter.
		} else if at >= len(one) {
			want = first
		}
		if !maps.EqualFunc(got, want, bytes.Equal) {
			t.Fatalf("with damage at byte %d (%v), got %q, want %q", at, d, got, want)
		}
		if d != nil {
			if kept, _ := os.ReadFile(d.Kept); !bytes.Equal(kept, data) || !strings.Contains(d.String(), d.Kept) {
				t.Fatalf("the damaged file was not kept: %v", d)
			}
		}
		write(t, f, state{"later": {1}})
		must(t, f.Close())
		want = maps.Clone(want)
		want["later"] = []byte{1}
		must(t, open(t, path, want).Close())
	}
	for at := range two {
		if at != len(one) { // That is a whole file.
			check(two[:at], at)
		}
		if two[at] != '1' { // That may be the format's number.
			data := slices.Clone(two)
			data[at] ^= 0x80 >> (at % 7)
			check(data, at)
		}
	}
}

func TestALostLengthIsNotTakenForACrash(t *testing.T) {
	path, one, two := twoCheckpoints(t)
	three := slices.Concat(two, two[len(one):])
	clear(three[len(one):][:8])
	must(t, os.WriteFile(path, three, 0o600))
	f := open(t, path, first)
	defer f.Close()
	if d := f.Damage(); d == nil || d.Lost != int64(len(three)-len(one)) {
		t.Errorf("the damage is %v", d)
	}
}

func TestANewerFormatIsRefused(t *testing.T) {
	path, _, two := twoCheckpoints(t)
	newer := bytes.Replace(two, []byte("checkpoint 1"), []byte("checkpoint 12"), 1)
	must(t, os.WriteFile(path, newer, 0o600))
	_, _, err := checkpoint.Open(path)
	if left, _ := os.ReadFile(path); err == nil || !strings.Contains(err.Error(), "a newer one") || !bytes.Equal(left, newer) {
		t.Errorf("the file was changed, or the error does not help: %v", err)
	}
}

func TestDamageToACompactedFileLeavesTheOneBefore(t *testing.T) {
	path, _, _ := twoCheckpoints(t)
	f := open(t, path, second)
	for range 5 { // The last one compacts.
		write(t, f, state{"noise": noise[:len(noise)-1000]})
	}
	must(t, f.Close())
	must(t, os.Truncate(path, 1000))
	want := maps.Clone(second)
	want["noise"] = noise[:len(noise)-1000]
	for _, damaged := range []bool{true, false} {
		f = open(t, path, want)
		if d := f.Damage(); (d != nil && d.Previous) != damaged {
			t.Errorf("the damage is %v", d)
		}
		must(t, f.Close())
	}
}

func TestChangesWaitForRoomOnTheDisk(t *testing.T) {
	disk := testenv.NewDisk(t, 16<<20)
	path := filepath.Join(disk.Dir, "new", "state")
	refuse := func(f *checkpoint.File, values state) {
		t.Helper()
		if err := f.Write(segment(values)); !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("a write to a full disk gave %v", err)
		}
	}
	disk.Fill()
	f := open(t, path, nil)
	refuse(f, first)
	disk.Free()
	must(t, f.Write(nil))

	disk.Fill()
	refuse(f, state{"dropped": nil, "noise": noise})
	for range 6 { // Unless they are merged, these never fit.
		refuse(f, state{"noise": noise})
	}
	disk.Free()
	write(t, f, state{"added": second["added"], "noise": nil})
	must(t, f.Close())
	must(t, open(t, path, second).Close())
}

func TestReservedRoomOutlastsAFullDiskAndARestart(t *testing.T) {
	disk := testenv.NewDisk(t, 2<<20)
	path, want := filepath.Join(disk.Dir, "state"), state{}
	for i := range 3 {
		f := open(t, path, want)
		f.Reserve(1 << 20)
		want[fmt.Sprint(i)] = noise[i<<16:][:1<<16]
		write(t, f, want)
		must(t, f.Close())
		disk.Fill()
	}
}

func TestOnlyOneMayOpenAFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state")
	f := open(t, path, nil)
	for range 2 {
		if _, _, err := checkpoint.Open(path); err == nil || !strings.Contains(err.Error(), "another needle") {
			t.Errorf("got %v, want a refusal", err)
		}
		write(t, f, first)
	}
	must(t, f.Close())
	must(t, open(t, path, first).Close())
}

func TestAFileThatHasGrownIsCompacted(t *testing.T) {
	path, _, _ := twoCheckpoints(t)
	f := open(t, path, second)
	for range 20 {
		write(t, f, state{"noise": noise})
	}
	write(t, f, state{"noise": nil})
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
		write(t, file, second)
		must(t, file.Close())
		want := state{}
		maps.Copy(want, saved)
		maps.Copy(want, second)
		must(t, open(t, path, want).Close())
	})
}
