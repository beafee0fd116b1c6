// Package checkpoint keeps keys and values in a file that outlasts crashes, full
// disks and damage.
//
// The file is a header and then segments, each a length and zstd frames of keys
// and values. A checkpoint appends one segment of what has changed. When those
// have outgrown the first, they are merged into a new file of one segment.
package checkpoint

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

const (
	magic  = "needle checkpoint "
	header = magic + "1\n"
	// lengthSize is the size of the length before each segment.
	lengthSize = 8
	// previous ends the name of the file as it was before its last compaction.
	previous = ".previous"
)

// File is an open checkpoint file, which no other process can open.
type File struct {
	path       string
	file, lock *os.File
	// ends has the offsets at which the header and each good segment end.
	ends []int64
	// unwritten has the frames that the file lacks because a write failed. It is
	// merged when it grows beyond mergeAt bytes.
	unwritten []byte
	mergeAt   int
	// reserved is how much room to hold on the disk beyond the file's end, which
	// was at reservedFrom when that was last done.
	reserved, reservedFrom int64

	damage *Damage
	// unrepaired is set while path still names the damaged file.
	unrepaired bool
	// compactErr is why the compaction at compactTried failed.
	compactErr   error
	compactTried time.Time
}

// Open returns the file and the latest value of each key, or no map if nothing has
// been saved. A last segment that a crash left unfinished is dropped. A damaged
// file gives its last good state, and [File.Damage] says what was lost. A file in
// a newer format is refused.
func Open(path string) (_ *File, saved map[string][]byte, err error) {
	f := &File{path: path}
	defer func() {
		if err != nil {
			err = errors.Join(fmt.Errorf("checkpoint %s: %w", path, err), f.Close())
		}
	}()
	lockErr := f.takeLock()
	if lockErr != nil && !errors.Is(lockErr, syscall.ENOSPC) && !errors.Is(lockErr, syscall.EDQUOT) {
		return nil, nil, lockErr
	}
	if f.file, err = os.OpenFile(path, os.O_RDWR, 0); errors.Is(err, os.ErrNotExist) {
		return f, nil, nil
	} else if err != nil {
		return nil, nil, err
	}
	if lockErr != nil {
		return nil, nil, lockErr
	}
	if saved, err = f.load(); err != nil {
		return nil, nil, err
	}
	return f, saved, nil
}

// takeLock does nothing if the lock is held. If the disk has no room for the lock
// of a new file, the first write takes it.
func (f *File) takeLock() error {
	if f.lock != nil {
		return nil
	}
	if err := os.MkdirAll(filepath.Dir(f.path), 0o700); err != nil {
		return err
	}
	lock, err := os.OpenFile(f.path+".lock", os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return err
	}
	if syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) != nil {
		return errors.Join(errors.New("another needle is using it; give each its own dataset or data folder"), lock.Close())
	}
	f.lock = lock
	return nil
}

// Reserve has each later write hold size bytes of the disk beyond the file's end,
// so that small checkpoints can still be written once others have filled the
// disk. It has no effect where the system or the file system cannot do that.
func (f *File) Reserve(size int64) { f.reserved = size }

func (f *File) size() int64 { return f.ends[len(f.ends)-1] }

// Close lets go of the file, and of any changes that could not be written.
func (f *File) Close() error {
	var errs []error
	for _, file := range []*os.File{f.file, f.lock} {
		if file != nil {
			errs = append(errs, file.Close())
		}
	}
	return errors.Join(errs...)
}
