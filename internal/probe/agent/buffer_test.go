package agent

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func mustOpen(t *testing.T, dir string, limit int64) *buffer {
	t.Helper()
	b, err := openBuffer(dir, limit)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(b.close)
	return b
}

func TestBufferIsABoundedQueueAcrossRestarts(t *testing.T) {
	const capacity = 4
	dir, random := t.TempDir(), rand.New(rand.NewPCG(1, 2))
	strangers := []string{"00000000000000000001.v2", "7.v1"}
	for _, name := range append(strangers, "new") {
		if err := os.WriteFile(filepath.Join(dir, name), []byte("no report"), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	b := mustOpen(t, dir, capacity*block)
	var model [][]byte
	for step := range 150 {
		switch choice := random.IntN(6); {
		case choice == 0:
			b.close()
			b = mustOpen(t, dir, capacity*block)
		case choice < 3 && len(model) > 0:
			seq, report, err := b.oldest(t.Context())
			if err != nil || !bytes.Equal(report, model[0]) || b.remove(seq) != nil || b.remove(seq) != nil {
				t.Fatalf("step %d: got %v, %v; want %v", step, report, err, model[0])
			}
			model = model[1:]
		default:
			model = append(model, []byte{byte(step)})
			excess := max(0, len(model)-capacity)
			if dropped, err := b.add([]byte{byte(step)}); err != nil || dropped != excess {
				t.Fatalf("step %d: dropped %d, %v; want %d", step, dropped, err, excess)
			}
			model = model[excess:]
		}
	}
	if files, _ := os.ReadDir(dir); len(files) != len(model)+len(strangers) {
		t.Errorf("%d reports left these files: %v", len(model), files)
	}
	if _, err := openBuffer(dir, block); err == nil || !strings.Contains(err.Error(), "another agent") {
		t.Errorf("opening it twice: got %v", err)
	}
}
