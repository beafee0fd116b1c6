package agent

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"

	"github.com/needle-bgp/needle/internal/base/atomicfile"
)

const (
	// suffix is the version of a report's format. Files of any other are left alone.
	suffix = ".v1"
	// block is what a small file takes of a disk.
	block = 4096
)

// buffer is a queue of reports, each in a numbered file, for one writer and one
// reader. When it is full the oldest give way.
type buffer struct {
	dir   *os.File // locked
	limit int64
	added chan struct{}
	next  uint64

	mu      sync.Mutex
	waiting []entry
	size    int64
}

type entry struct {
	seq  uint64
	size int64
}

func openBuffer(dir string, limit int64) (_ *buffer, err error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	b := &buffer{limit: limit, added: make(chan struct{}, 1)}
	if b.dir, err = os.Open(dir); err != nil {
		return nil, err
	}
	if err := b.load(); err != nil {
		b.close()
		return nil, err
	}
	return b, nil
}

func (b *buffer) load() error {
	if syscall.Flock(int(b.dir.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) != nil {
		return errors.New("another agent is using it; give each its own --data-dir")
	}
	files, err := os.ReadDir(b.dir.Name()) // in order of name, and so of number
	if err != nil {
		return err
	}
	for _, file := range files {
		seq, err := strconv.ParseUint(strings.TrimSuffix(file.Name(), suffix), 10, 63)
		if err != nil || file.Name() != filepath.Base(b.path(seq)) {
			continue
		}
		info, err := file.Info()
		if err != nil {
			return err
		}
		b.next = seq
		b.enqueue(info.Size())
	}
	return nil
}

func (b *buffer) close() { _ = b.dir.Close() } // Nothing was written through it.

func (b *buffer) path(seq uint64) string {
	return filepath.Join(b.dir.Name(), fmt.Sprintf("%020d%s", seq, suffix))
}

func onDisk(size int64) int64 { return (size + block - 1) / block * block }

func (b *buffer) enqueue(size int64) {
	b.waiting = append(b.waiting, entry{b.next, onDisk(size)})
	b.next, b.size = b.next+1, b.size+onDisk(size)
}

// add makes a report durable, and says how many it displaced.
func (b *buffer) add(report []byte) (dropped int, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for ; len(b.waiting) > 0 && b.size+onDisk(int64(len(report))) > b.limit; dropped++ {
		if err := b.removeFirst(); err != nil {
			return dropped + 1, err
		}
	}
	// A crash leaves at most this one file unfinished, which the next report replaces.
	if err := atomicfile.WriteVia(filepath.Join(b.dir.Name(), "new"), b.path(b.next), report, 0o600); err != nil {
		return dropped, err
	}
	b.enqueue(int64(len(report)))
	select {
	case b.added <- struct{}{}:
	default:
	}
	return dropped, b.dir.Sync()
}

// oldest waits for a report, which stays in the buffer. The number is good even if
// the file cannot be read.
func (b *buffer) oldest(ctx context.Context) (seq uint64, report []byte, err error) {
	for {
		b.mu.Lock()
		if len(b.waiting) > 0 {
			defer b.mu.Unlock()
			report, err = os.ReadFile(b.path(b.waiting[0].seq))
			return b.waiting[0].seq, report, err
		}
		b.mu.Unlock()
		select {
		case <-b.added:
		case <-ctx.Done():
			return 0, nil, ctx.Err()
		}
	}
}

// remove drops what oldest returned, unless that has been displaced since.
func (b *buffer) remove(seq uint64) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.waiting) == 0 || b.waiting[0].seq != seq {
		return nil
	}
	return b.removeFirst()
}

func (b *buffer) removeFirst() error {
	first := b.waiting[0]
	b.waiting, b.size = b.waiting[1:], b.size-first.size
	if err := os.Remove(b.path(first.seq)); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return nil
}
