// Package prefetch asks the processor for memory that is about to be needed.
//
// A routing table is far larger than any cache, and one update follows a dozen
// pointers into it. Taken one after another, those misses cost more than all the
// work. Asked for in batches, they overlap. A hint changes no result.
package prefetch

import "unsafe"

const (
	lineSize = 64
	// maxBytes is about where the processor's own prefetching takes over.
	maxBytes = 8 * lineSize
)

// Value fetches what p points to. It may be nil.
func Value[T any](p *T) { lines(unsafe.Pointer(p), min(unsafe.Sizeof(*p), maxBytes)) }

// Slice fetches the start of a slice's elements.
func Slice[T any](s []T) {
	if len(s) > 0 {
		lines(unsafe.Pointer(&s[0]), min(uintptr(len(s))*unsafe.Sizeof(s[0]), maxBytes))
	}
}

// Text fetches the start of a string.
func Text(s string) { lines(unsafe.Pointer(unsafe.StringData(s)), 1) }
