package bzip2_test

import (
	"bytes"
	reference "compress/bzip2"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"testing/iotest"

	"github.com/needle-bgp/needle/internal/input/archive/bzip2"
	"github.com/needle-bgp/needle/internal/testenv"
)

func compress(tb testing.TB, data []byte, level int) []byte {
	tb.Helper()
	cmd := exec.CommandContext(tb.Context(), testenv.Tool(tb, "bzip2"), fmt.Sprint(-level))
	cmd.Stdin = bytes.NewReader(data)
	packed, err := cmd.Output()
	if err != nil {
		tb.Fatal(err)
	}
	return packed
}

func decompress(packed []byte) ([]byte, error) {
	return io.ReadAll(bzip2.NewReader(bytes.NewReader(packed)))
}

// sample mixes noise, runs and repeats over an alphabet of random size.
func sample(rng *rand.Rand, size int) []byte {
	alphabet := 1 + rng.IntN(256)
	data := []byte{0}
	for len(data) < size {
		b := byte(rng.IntN(1 + rng.IntN(alphabet)))
		switch rng.IntN(40) {
		case 0:
			data = append(data, bytes.Repeat([]byte{b}, rng.IntN(1<<rng.IntN(10)))...)
		case 1:
			from := rng.IntN(len(data))
			data = append(data, data[from:min(len(data), from+50)]...)
		default:
			data = append(data, b)
		}
	}
	return data[:size]
}

func TestRoundTrip(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	full := make([]byte, 950_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(full)
	inputs := [][]byte{
		nil, []byte("a"), []byte("aaaa"), []byte("aaaaa"), full,
		make([]byte, 3<<20),
		bytes.Repeat([]byte("ab"), 20_000),
		bytes.Repeat(sample(rng, 30_000), 3),
	}
	for range 40 {
		inputs = append(inputs, sample(rng, rng.IntN(2<<rng.IntN(19))))
	}
	for i, want := range inputs {
		packed := compress(t, want, 9-i%2*8)
		got, err := io.ReadAll(bzip2.NewReader(iotest.OneByteReader(bytes.NewReader(packed))))
		if err != nil || !bytes.Equal(got, want) {
			t.Fatalf("input %d: got %d of %d bytes, %v", i, len(got), len(want), err)
		}
		n := rng.IntN(5000)
		head, err := bzip2.Head(bytes.NewReader(packed), n)
		if err != nil || !bytes.Equal(head, want[:min(n, len(want))]) {
			t.Fatalf("input %d: Head(%d) gave %d bytes, %v", i, n, len(head), err)
		}
	}
}

func TestJoinedStreams(t *testing.T) {
	joined := slices.Concat(compress(t, []byte("one "), 1), compress(t, nil, 9), compress(t, []byte("two"), 5))
	if got, err := decompress(joined); err != nil || string(got) != "one two" {
		t.Errorf("got %q, %v", got, err)
	}
	if got, err := decompress(append(joined, "garbage"...)); !errors.Is(err, bzip2.ErrCorrupt) || string(got) != "one two" {
		t.Errorf("with garbage: got %q, %v", got, err)
	}
}

func TestTruncationKeepsWholeBlocks(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	for _, size := range []int{300, 600_000} {
		packed := compress(t, sample(rng, size), 1)
		for cut := len(packed) - 1; cut >= 0; cut -= 1 + size/40_000*1000 {
			want, _ := io.ReadAll(reference.NewReader(bytes.NewReader(packed[:cut])))
			got, err := decompress(packed[:cut])
			if !errors.Is(err, io.ErrUnexpectedEOF) || !bytes.Equal(got, want) {
				t.Fatalf("cut at %d of %d: got %d bytes and %v, want %d bytes", cut, len(packed), len(got), err, len(want))
			}
		}
	}
}

func TestDamageNeverYieldsWrongBytes(t *testing.T) {
	want := sample(rand.New(rand.NewPCG(3, 3)), 600)
	packed := compress(t, want, 1)
	for bit := range len(packed) * 8 {
		damaged := bytes.Clone(packed)
		damaged[bit/8] ^= 1 << (bit % 8)
		got, err := decompress(damaged)
		if !bytes.HasPrefix(want, got) || err == nil && len(got) < len(want) {
			t.Fatalf("bit %d: got %d bytes, %v", bit, len(got), err)
		}
	}
}

func TestReadErrorIsPassedOn(t *testing.T) {
	broken := errors.New("disk fault")
	src := io.MultiReader(bytes.NewReader(compress(t, []byte("text"), 1)), iotest.ErrReader(broken))
	if got, err := io.ReadAll(bzip2.NewReader(src)); string(got) != "text" || !errors.Is(err, broken) {
		t.Errorf("got %q, %v", got, err)
	}
}

func realFiles(tb testing.TB, pattern string) [][]byte {
	tb.Helper()
	paths, _ := filepath.Glob(filepath.Join(testenv.Data(tb, "mrt"), pattern))
	if len(paths) == 0 {
		testenv.Missing(tb, "no real data matches %s", pattern)
	}
	files := make([][]byte, len(paths))
	for i, path := range paths {
		var err error
		if files[i], err = os.ReadFile(path); err != nil {
			tb.Fatal(err)
		}
	}
	return files
}

func TestRealFiles(t *testing.T) {
	for i, packed := range slices.Concat(realFiles(t, "routeviews-2008/*0224.18*"), realFiles(t, "formats/pyasn/*2008*")) {
		want, wantErr := io.ReadAll(reference.NewReader(bytes.NewReader(packed)))
		if got, err := decompress(packed); !errors.Is(err, wantErr) || !bytes.Equal(got, want) {
			t.Errorf("file %d: got %d bytes and %v, want %d and %v", i, len(got), err, len(want), wantErr)
		}
	}
}

func FuzzReader(f *testing.F) {
	rng := rand.New(rand.NewPCG(4, 4))
	for _, size := range []int{0, 10, 200, 2000} {
		f.Add(compress(f, sample(rng, size), 1))
	}
	f.Fuzz(func(t *testing.T, packed []byte) {
		_, _ = bzip2.Head(bytes.NewReader(packed), 100)
		got, err := decompress(packed)
		want, wantErr := io.ReadAll(reference.NewReader(bytes.NewReader(packed)))
		// The two differ in which malformed Huffman codes they put up with,
		// so only the data is compared.
		if wantErr == nil && !bytes.HasPrefix(want, got) || wantErr == nil && err == nil && len(got) != len(want) {
			t.Fatalf("got %d bytes and %v, want %d", len(got), err, len(want))
		}
	})
}

func BenchmarkReader(b *testing.B) {
	files := realFiles(b, "routeviews-2008/*0224.1[0-3]*")
	run := func(name string, open func(io.Reader) io.Reader) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				var total int64
				for _, packed := range files {
					n, err := io.Copy(io.Discard, open(bytes.NewReader(packed)))
					if err != nil {
						b.Fatal(err)
					}
					total += n
				}
				b.SetBytes(total)
			}
		})
	}
	run("needle", func(r io.Reader) io.Reader { return bzip2.NewReader(r) })
	run("standard", reference.NewReader)
}
