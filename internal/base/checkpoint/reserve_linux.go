package checkpoint

import (
	"os"

	"golang.org/x/sys/unix"
)

// reserve allocates size bytes of the disk from an offset on, or as much of that
// as it can, and leaves the file's length as it is.
func reserve(file *os.File, from, size int64) {
	const least = 16 << 10
	for size >= least && unix.Fallocate(int(file.Fd()), unix.FALLOC_FL_KEEP_SIZE, from, size) != nil {
		size /= 4
	}
}
