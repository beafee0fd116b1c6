// Package atomicfile writes files that are seen whole or not at all, even after
// a crash.
package atomicfile

import (
	"cmp"
	"io/fs"
	"os"
)

// Write replaces the file at path, which stays as it was after an error. A path
// may have one writer at a time.
func Write(path string, data []byte, perm fs.FileMode) error {
	return WriteVia(path+".part", path, data, perm)
}

// WriteVia is Write with a name for the unfinished file, which must be on the
// same file system. A crash may leave that file behind, until its next use.
func WriteVia(draft, path string, data []byte, perm fs.FileMode) error {
	file, err := os.OpenFile(draft, os.O_CREATE|os.O_WRONLY|os.O_TRUNC, perm)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err = cmp.Or(err, file.Sync(), file.Close()); err == nil {
		err = os.Rename(draft, path)
	}
	if err != nil {
		_ = os.Remove(draft) // The first error says more.
	}
	return err
}
