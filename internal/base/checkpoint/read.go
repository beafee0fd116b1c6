package checkpoint

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"time"
)

// Damage describes a file that could not be read to its end.
type Damage struct {
	Path string
	// Kept is the name under which the damaged file is kept.
	Kept  string
	Cause error
	// Lost is how many of the file's Size bytes could not be used.
	Lost, Size int64
	// Previous says that the state is from before the file's last compaction.
	Previous bool
}

func (d *Damage) String() string {
	lost := fmt.Sprintf("What was saved in the last %d of its %d bytes is lost", d.Lost, d.Size)
	if d.Previous {
		lost = "What was saved since its last compaction is lost"
	} else if d.Lost == d.Size {
		lost = "All that it held is lost"
	}
	return fmt.Sprintf("%s is damaged: %v. %s, and the damaged file is kept as %s.", d.Path, d.Cause, lost, d.Kept)
}

// Damage returns what [Open] found wrong with the file, or nil.
func (f *File) Damage() *Damage { return f.damage }

var (
	anyHeader = regexp.MustCompile(`^` + magic + `([1-9]\d*)\n`)
	errNewer  = errors.New("it is not in a format that this needle reads; a newer one may have written it; move the file away to start afresh")
)

// load returns the last good state, and leaves the file ready for more.
func (f *File) load() (map[string][]byte, error) {
	info, err := f.file.Stat()
	if err != nil {
		return nil, err
	}
	saved, err := f.read()
	switch {
	case errors.Is(err, errNewer):
		return nil, err
	case err == nil && info.Size() == f.size():
		return saved, nil // Truncating would give up the room that is reserved.
	case err == nil:
		return saved, f.file.Truncate(f.size())
	}
	f.damage = &Damage{
		Path: f.path, Kept: f.path + ".damaged-" + time.Now().UTC().Format("20060102T150405.000000"),
		Cause: err, Lost: info.Size(), Size: info.Size(),
	}
	if saved != nil {
		f.damage.Lost -= f.size()
	} else {
		saved = f.readPrevious()
		f.damage.Previous = saved != nil
	}
	f.unrepaired = true
	_ = f.repair() // Each write tries again, and reports the error.
	return saved, nil
}

// readPrevious turns from a file with nothing good in it to the one that it was
// compacted from, if there is one.
func (f *File) readPrevious() (saved map[string][]byte) {
	_ = f.file.Close() // It was only read.
	var err error
	if f.file, err = os.Open(f.path + previous); err != nil {
		return nil
	}
	if saved, _ = f.read(); saved == nil { // As much of it as is good will do.
		_ = f.file.Close()
		f.file = nil
	}
	return saved
}

// read finds the good segments and returns their state, or nil if there are none.
// The error says what is wrong with the rest.
func (f *File) read() (map[string][]byte, error) {
	f.ends = []int64{int64(len(header))}
	info, err := f.file.Stat()
	if err != nil {
		return nil, err
	}
	head := make([]byte, 2*len(header))
	n, _ := f.file.ReadAt(head, 0) // Too few bytes do not match.
	if found := anyHeader.Find(head[:n]); found == nil {
		return nil, errors.New("it has no header")
	} else if string(found) != header {
		return nil, errNewer
	}
	saved := map[string][]byte{}
	apply := func(key, value []byte) {
		if value == nil {
			delete(saved, string(key))
		} else {
			saved[string(key)] = slices.Clone(value)
		}
	}
	for more := true; more && err == nil; {
		more, err = f.readNext(info.Size(), apply)
	}
	if len(f.ends) == 1 {
		return nil, err
	}
	if err != nil { // Some of the bad segment may have been applied.
		clear(saved)
		if err := f.segments(f.ends)(apply); err != nil {
			return nil, err
		}
	}
	return saved, err
}

// readNext visits the segment after the good ones, and reports whether there was
// one.
func (f *File) readNext(fileSize int64, visit visitor) (bool, error) {
	at, first := f.size(), len(f.ends) == 1
	if at == fileSize && !first {
		return false, nil
	}
	var prefix [lengthSize]byte
	if _, err := f.file.ReadAt(prefix[:], at); err != nil && !errors.Is(err, io.EOF) {
		return false, err
	}
	length, rest := int64(binary.BigEndian.Uint64(prefix[:])), fileSize-at-lengthSize
	if length < 0 || length > rest || rest <= 0 {
		return false, fmt.Errorf("it is cut short after byte %d", at)
	}
	// A segment's length is written last, so a crash leaves it zero. No more than
	// that one segment can follow.
	if length == 0 {
		err := readSegment(io.NewSectionReader(f.file, at+lengthSize, rest), func(_, _ []byte) {})
		if first || err != nil && !errors.Is(err, io.ErrUnexpectedEOF) {
			return false, fmt.Errorf("it has no length at byte %d", at)
		}
		return false, nil
	}
	end := at + lengthSize + length
	if err := f.segments([]int64{at, end})(visit); err != nil {
		return false, err
	}
	f.ends = append(f.ends, end)
	return true, nil
}

// segments returns the entries between some of the file's ends.
func (f *File) segments(ends []int64) entries {
	return func(visit visitor) error {
		for i, start := range ends[:len(ends)-1] {
			if err := readSegment(io.NewSectionReader(f.file, start+lengthSize, ends[i+1]-start-lengthSize), visit); err != nil {
				return fmt.Errorf("it cannot be read after byte %d: %w", start, err)
			}
		}
		return nil
	}
}
