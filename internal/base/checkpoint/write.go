package checkpoint

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"
)

const (
	// slack keeps a small state from being rewritten all the time.
	slack = 16 << 20
	// compactPause is the least time between compactions that fail.
	compactPause = time.Minute
)

// Write makes a checkpoint of changes durable. After an error the file still holds
// a whole checkpoint, and the changes are kept in memory and written by the next
// call. A nil segment only tries that again.
func (f *File) Write(s *Segment) error {
	if err := f.write(s); err != nil {
		return fmt.Errorf("writing %s: %w", f.path, err)
	}
	return nil
}

func (f *File) write(s *Segment) error {
	if s != nil {
		data, err := s.finish()
		if err != nil {
			return err
		}
		if f.unwritten == nil {
			f.unwritten = data
		} else {
			f.unwritten = append(f.unwritten, data...)
		}
	}
	if err := f.flush(); err != nil {
		if !f.unrepaired {
			_ = os.Remove(f.path + previous) // The room is needed more than the spare.
		}
		return errors.Join(err, f.mergeUnwritten())
	}
	if f.file == nil {
		return nil
	}
	if f.size() > 2*f.ends[1]+slack && (f.compactErr == nil || time.Since(f.compactTried) >= compactPause) {
		f.compactErr, f.compactTried = f.compact(), time.Now()
	}
	if f.reservedFrom != f.size() {
		f.reservedFrom = f.size()
		reserve(f.file, f.size(), f.reserved)
	}
	return f.compactErr
}

// flush writes all the unwritten frames as one segment.
func (f *File) flush() error {
	err := f.takeLock()
	if err == nil {
		err = f.repair()
	}
	if err != nil || len(f.unwritten) == 0 {
		return err
	}
	if f.file == nil {
		err = f.replace(f.unwritten, func() error { return removeIfThere(f.path + previous) })
	} else {
		err = f.append(f.unwritten)
	}
	if err == nil {
		f.unwritten, f.mergeAt = nil, 0
	}
	return err
}

// mergeUnwritten keeps the unwritten frames from growing without limit, by
// dropping the values that later ones replace.
func (f *File) mergeUnwritten() error {
	if f.mergeAt == 0 {
		f.mergeAt = 2*len(f.unwritten) + slack
	}
	if len(f.unwritten) <= f.mergeAt {
		return nil
	}
	merged, err := merge(nil, func(visit visitor) error { return readSegment(bytes.NewReader(f.unwritten), visit) })
	if err == nil {
		f.unwritten, f.mergeAt = merged, 2*len(merged)+slack
	}
	return err
}

// compact keeps the last entry of each key. It works from the file alone, so the
// processors need not stop.
func (f *File) compact() error {
	err := removeIfThere(f.path + previous)
	if err != nil {
		return err
	}
	merged, err := merge(f.segments(f.ends[:2]), f.segments(f.ends[1:]))
	if err != nil {
		return err
	}
	return f.replace(merged, func() error {
		_ = os.Link(f.path, f.path+previous) // A file system without links gets no spare.
		return nil
	})
}

func (f *File) append(data []byte) error {
	write := func(data []byte, at int64) error {
		_, err := f.file.WriteAt(data, at)
		return cmp.Or(err, f.file.Sync())
	}
	err := write(data, f.size()+lengthSize)
	if err == nil {
		err = write(lengthOf(data), f.size())
	}
	if err != nil {
		return errors.Join(err, f.file.Truncate(f.size()))
	}
	f.ends = append(f.ends, f.size()+lengthSize+int64(len(data)))
	return nil
}

func lengthOf(data []byte) []byte { return binary.BigEndian.AppendUint64(nil, uint64(len(data))) }

// replace puts a file of one segment in place of the old one.
func (f *File) replace(data []byte, setAside func() error) error {
	start := slices.Concat([]byte(header), lengthOf(data))
	ends := []int64{int64(len(header)), int64(len(start) + len(data))}
	return f.install(io.MultiReader(bytes.NewReader(start), bytes.NewReader(data)), ends, setAside)
}

// repair sets a damaged file aside, and puts the good segments in its place.
func (f *File) repair() (err error) {
	switch {
	case !f.unrepaired:
		return nil
	case f.file == nil:
		err = os.Rename(f.path, f.damage.Kept)
	default:
		err = f.install(io.NewSectionReader(f.file, 0, f.size()), f.ends, func() error {
			// With a link, there is no moment at which a crash would leave no file.
			if err := os.Link(f.path, f.damage.Kept); err == nil || errors.Is(err, os.ErrExist) {
				return nil
			}
			return os.Rename(f.path, f.damage.Kept)
		})
	}
	f.unrepaired = err != nil
	return err
}

// install writes a new file, calls setAside, and then renames the new file over
// the old one.
func (f *File) install(content io.Reader, ends []int64, setAside func() error) error {
	file, err := os.OpenFile(f.path+".new", os.O_CREATE|os.O_RDWR|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, content)
	if err = cmp.Or(err, file.Sync()); err == nil {
		err = setAside()
	}
	if err == nil {
		err = os.Rename(file.Name(), f.path)
	}
	if err != nil {
		return errors.Join(err, file.Close(), os.Remove(file.Name()))
	}
	if f.file != nil {
		_ = f.file.Close() // All that it held is in the new one.
	}
	f.file, f.ends = file, ends
	dir, err := os.Open(filepath.Dir(f.path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func removeIfThere(path string) error {
	if err := os.Remove(path); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return nil
}
