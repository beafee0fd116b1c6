package atomicfile

import (
	"cmp"
	"os"
	"path/filepath"
)

// Draft is the new content of a file that a user has named, which stays as it was
// until Commit.
//
// A link is followed, and the file keeps its permissions. What is not a regular
// file, such as a pipe or /dev/stdout, is written to directly.
type Draft struct {
	file *os.File
	// target is empty if file is the user's own.
	target string
}

// Create starts a draft. End it with Commit or Discard. A path may have one writer
// at a time, and a crash may leave a hidden file beside it, until its next use.
func Create(path string) (*Draft, error) {
	old, err := os.Stat(path)
	exists := err == nil
	if exists && !old.Mode().IsRegular() {
		file, err := os.Create(path)
		return &Draft{file: file}, err
	}
	perm := os.FileMode(0o666)
	if exists {
		perm = old.Mode().Perm()
		if path, err = filepath.EvalSymlinks(path); err != nil {
			return nil, err
		}
	}
	file, err := os.OpenFile(filepath.Join(filepath.Dir(path), "."+filepath.Base(path)+".part"), os.O_CREATE|os.O_WRONLY|os.O_TRUNC, perm)
	if err == nil && exists {
		_ = file.Chmod(perm) // This undoes the umask, where the file system allows it.
	}
	return &Draft{file, path}, err
}

func (d *Draft) Write(p []byte) (int, error) { return d.file.Write(p) }

// Commit puts the draft in the file's place, or else discards it.
func (d *Draft) Commit() error {
	if d.target == "" {
		return d.file.Close()
	}
	err := cmp.Or(d.file.Sync(), d.file.Close())
	if err == nil {
		err = os.Rename(d.file.Name(), d.target)
	}
	if err != nil {
		d.Discard()
	}
	return err
}

// Discard removes the draft, as far as it can.
func (d *Draft) Discard() {
	_ = d.file.Close()
	if d.target != "" {
		_ = os.Remove(d.file.Name())
	}
}
