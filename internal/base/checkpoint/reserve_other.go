//go:build !linux

package checkpoint

import "os"

// reserve does nothing, since only Linux has fallocate.
func reserve(*os.File, int64, int64) {}
