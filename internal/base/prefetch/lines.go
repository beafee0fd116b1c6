//go:build amd64 || arm64

package prefetch

import "unsafe"

// lines fetches every cache line that holds one of n bytes. No address faults.
//
//go:noescape
func lines(p unsafe.Pointer, n uintptr)
