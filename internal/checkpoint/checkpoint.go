// Package checkpoint keeps the local runtime's state in a file.
//
// The file is a header and then segments, each a length and a zstd frame of keys
// and values. A checkpoint appends one segment of what has changed. When those
// have outgrown the first, a whole new file takes the old one's place.
package checkpoint

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"syscall"

	"github.com/klauspost/compress/zstd"
)

const (
	header = "needle checkpoint 1\n"
	// slack keeps a small state from being rewritten all the time.
	slack = 16 << 20
	// maxField is far above any key or value, and bounds what damage can claim.
	maxField = 64 << 20
)

// File is an open checkpoint file, which no other process can open.
type File struct {
	path       string
	file, lock *os.File
	// size is that of the whole file, and base that of its first segment.
	size, base int64
}

// Open returns the file and the latest value of each key, creating it if need
// be. A last segment that a crash cut short is dropped.
func Open(path string) (_ *File, saved map[string][]byte, err error) {
	f := &File{path: path}
	defer func() {
		if err != nil {
			err = errors.Join(fmt.Errorf("checkpoint %s: %w", path, err), f.Close())
		}
	}()
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, nil, err
	}
	if f.lock, err = os.OpenFile(path+".lock", os.O_CREATE|os.O_RDWR, 0o600); err != nil {
		return nil, nil, err
	}
	if syscall.Flock(int(f.lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) != nil {
		return nil, nil, errors.New("another needle is using it; give each its own dataset or data folder")
	}
	if f.file, err = os.OpenFile(path, os.O_RDWR, 0); errors.Is(err, os.ErrNotExist) {
		return f, nil, nil
	} else if err != nil {
		return nil, nil, err
	}
	if saved, err = f.read(); err != nil {
		return nil, nil, fmt.Errorf("%w; move the file away to start afresh", err)
	}
	return f, saved, f.file.Truncate(f.size)
}

func (f *File) read() (map[string][]byte, error) {
	info, err := f.file.Stat()
	if err != nil {
		return nil, err
	}
	head := make([]byte, len(header))
	if _, err := f.file.ReadAt(head, 0); err != nil || string(head) != header {
		return nil, errors.New("it is not in a format that this needle reads; a newer one may have written it")
	}
	saved := map[string][]byte{}
	for f.size = int64(len(header)); ; {
		var prefix [8]byte
		_, err := f.file.ReadAt(prefix[:], f.size)
		if err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		length := int64(binary.BigEndian.Uint64(prefix[:]))
		// A segment's length is written last, so a crash leaves it zero or absent.
		if (err != nil || length == 0) && f.base > 0 {
			return saved, nil
		}
		if length <= 0 || length > info.Size()-f.size-8 {
			return nil, fmt.Errorf("it is cut short at byte %d", f.size)
		}
		if err := readSegment(io.NewSectionReader(f.file, f.size+8, length), saved); err != nil {
			return nil, fmt.Errorf("it is damaged after byte %d: %w", f.size, err)
		}
		f.size += 8 + length
		f.base = cmp.Or(f.base, f.size)
	}
}

func readSegment(data io.Reader, saved map[string][]byte) error {
	decoder, err := zstd.NewReader(data)
	if err != nil {
		return err
	}
	defer decoder.Close()
	r := bufio.NewReaderSize(decoder, 1<<16)
	for {
		if _, err := r.Peek(1); errors.Is(err, io.EOF) {
			return nil
		}
		key, keyErr := readField(r)
		value, valueErr := readField(r)
		if err := cmp.Or(keyErr, valueErr); err != nil {
			return err
		}
		if saved[string(key)] = value; value == nil {
			delete(saved, string(key))
		}
	}
}

// readField reads a length plus one, or zero for nil, and then the bytes.
func readField(r *bufio.Reader) ([]byte, error) {
	n, err := binary.ReadUvarint(r)
	if err != nil || n == 0 {
		return nil, err
	}
	if n > maxField {
		return nil, fmt.Errorf("a value claims %d bytes", n)
	}
	field := make([]byte, n-1)
	_, err = io.ReadFull(r, field)
	return field, err
}

// WantsAll reports whether the next checkpoint should hold the whole state.
func (f *File) WantsAll() bool { return f.file == nil || f.size > 2*f.base+slack }

// Segment is a checkpoint that is being built in memory.
type Segment struct {
	all     bool
	data    bytes.Buffer
	encoder *zstd.Encoder
	scratch []byte
}

// NewSegment starts a checkpoint of the whole state, or of changes.
func NewSegment(all bool) *Segment {
	s := &Segment{all: all}
	// The options are valid, and a buffer takes every write.
	s.encoder, _ = zstd.NewWriter(&s.data, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithWindowSize(1<<20))
	return s
}

// Put sets a key, or deletes it if value is nil.
func (s *Segment) Put(key string, value []byte) {
	b := append(binary.AppendUvarint(s.scratch[:0], uint64(len(key))+1), key...)
	if value == nil {
		b = append(b, 0)
	} else {
		b = append(binary.AppendUvarint(b, uint64(len(value))+1), value...)
	}
	s.scratch = b
	_, _ = s.encoder.Write(b) // Close repeats any error
}

// Write makes a checkpoint durable. After an error, no later one may be written.
func (f *File) Write(s *Segment) error {
	err := s.encoder.Close()
	if err == nil && s.all {
		err = f.replace(s.data.Bytes())
	} else if err == nil {
		err = f.append(s.data.Bytes())
	}
	if err != nil {
		return fmt.Errorf("writing checkpoint %s: %w", f.path, err)
	}
	return nil
}

func (f *File) append(data []byte) error {
	write := func(data []byte, at int64) error {
		_, err := f.file.WriteAt(data, at)
		return cmp.Or(err, f.file.Sync())
	}
	if err := write(data, f.size+8); err != nil {
		return err
	}
	if err := write(binary.BigEndian.AppendUint64(nil, uint64(len(data))), f.size); err != nil {
		return err
	}
	f.size += 8 + int64(len(data))
	return nil
}

func (f *File) replace(data []byte) error {
	file, err := os.OpenFile(f.path+".new", os.O_CREATE|os.O_RDWR|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if f.file != nil {
		defer f.file.Close()
	}
	f.file, f.size = file, int64(len(header))
	if _, err := file.WriteString(header); err != nil {
		return err
	}
	if err := f.append(data); err != nil {
		return err
	}
	f.base = f.size
	if err := os.Rename(file.Name(), f.path); err != nil {
		return err
	}
	dir, err := os.Open(filepath.Dir(f.path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// Close lets go of the file.
func (f *File) Close() error {
	var errs []error
	for _, file := range []*os.File{f.file, f.lock} {
		if file != nil {
			errs = append(errs, file.Close())
		}
	}
	return errors.Join(errs...)
}
