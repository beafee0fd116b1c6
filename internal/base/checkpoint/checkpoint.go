// Package checkpoint keeps the local runtime's state in a file.
//
// The file is a header and then segments, each a length and a zstd frame of keys
// and values. A checkpoint appends one segment of what has changed. When those
// have outgrown the first, they are merged into a new file of one segment.
package checkpoint

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"syscall"
)

const (
	header = "needle checkpoint 1\n"
	// slack keeps a small state from being rewritten all the time.
	slack = 16 << 20
)

// File is an open checkpoint file, which no other process can open.
type File struct {
	path       string
	file, lock *os.File
	// ends has the offsets at which the header and each segment end.
	ends []int64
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
	return f, saved, f.file.Truncate(f.size())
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
	for f.ends = []int64{int64(len(header))}; ; {
		at := f.size()
		var prefix [8]byte
		_, err := f.file.ReadAt(prefix[:], at)
		if err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		length := int64(binary.BigEndian.Uint64(prefix[:]))
		// A segment's length is written last, so a crash leaves it zero or absent.
		if (err != nil || length == 0) && len(f.ends) > 1 {
			return saved, nil
		}
		if length <= 0 || length > info.Size()-at-8 {
			return nil, fmt.Errorf("it is cut short at byte %d", at)
		}
		f.ends = append(f.ends, at+8+length)
		err = f.scan(f.ends[len(f.ends)-2:], func(key, value []byte) {
			if value == nil {
				delete(saved, string(key))
			} else {
				saved[string(key)] = slices.Clone(value)
			}
		})
		if err != nil {
			return nil, err
		}
	}
}

func (f *File) size() int64 { return f.ends[len(f.ends)-1] }

// scan visits the entries of the segments between some of the file's ends.
func (f *File) scan(ends []int64, visit func(key, value []byte)) error {
	for i, start := range ends[:len(ends)-1] {
		if err := readSegment(io.NewSectionReader(f.file, start+8, ends[i+1]-start-8), visit); err != nil {
			return fmt.Errorf("it is damaged after byte %d: %w", start, err)
		}
	}
	return nil
}

// Write makes a checkpoint of changes durable. After an error, no later one may
// be written.
func (f *File) Write(s *Segment) error {
	if f.file == nil {
		return f.Replace(s)
	}
	err := f.append(s)
	if err == nil && f.size() > 2*f.ends[1]+slack {
		err = f.compact()
	}
	return f.blame(err)
}

// Replace is Write for a checkpoint of the whole state.
func (f *File) Replace(s *Segment) error { return f.blame(f.replace(s)) }

func (f *File) blame(err error) error {
	if err != nil {
		return fmt.Errorf("writing checkpoint %s: %w", f.path, err)
	}
	return nil
}

// compact keeps the last entry of each key. It works from the file alone, so the
// processors need not stop, and it remembers only the keys that have changed.
func (f *File) compact() error {
	left := map[string]int{} // entries after the first segment
	if err := f.scan(f.ends[1:], func(key, _ []byte) { left[string(key)]++ }); err != nil {
		return err
	}
	merged := NewSegment()
	err := f.scan(f.ends[:2], func(key, value []byte) {
		if left[string(key)] == 0 {
			merged.putPatiently(key, value)
		}
	})
	if err != nil {
		return err
	}
	err = f.scan(f.ends[1:], func(key, value []byte) {
		if left[string(key)]--; left[string(key)] == 0 && value != nil {
			merged.putPatiently(key, value)
		}
	})
	if err != nil {
		return err
	}
	return f.replace(merged)
}

func (f *File) append(s *Segment) error {
	data, err := s.finish()
	if err != nil {
		return err
	}
	write := func(data []byte, at int64) error {
		_, err := f.file.WriteAt(data, at)
		return cmp.Or(err, f.file.Sync())
	}
	if err := write(data, f.size()+8); err != nil {
		return err
	}
	if err := write(binary.BigEndian.AppendUint64(nil, uint64(len(data))), f.size()); err != nil {
		return err
	}
	f.ends = append(f.ends, f.size()+8+int64(len(data)))
	return nil
}

func (f *File) replace(s *Segment) error {
	file, err := os.OpenFile(f.path+".new", os.O_CREATE|os.O_RDWR|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if f.file != nil {
		defer f.file.Close()
	}
	f.file, f.ends = file, []int64{int64(len(header))}
	if _, err := file.WriteString(header); err != nil {
		return err
	}
	if err := f.append(s); err != nil {
		return err
	}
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
