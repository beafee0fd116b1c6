package bgp

import (
	"encoding/binary"
	"slices"
)

// WithoutFirstAS returns a copy of the attributes with as taken off the start of
// the path, or a itself if the path starts otherwise.
func (a Attrs) WithoutFirstAS(as uint32) Attrs {
	path := a.Path()
	if len(path) < 6 || path[0] != asSequence || binary.BigEndian.Uint32(path[2:]) != as {
		return a
	}
	shorter := []byte(path[6:])
	if path[1] > 1 {
		shorter = slices.Concat([]byte{asSequence, path[1] - 1}, shorter)
	}
	trimmed := make(Attrs, 0, len(a))
	for rest := a; len(rest) > 0; {
		_, end := attrBounds(rest)
		if rest[1] == AttrASPath {
			trimmed = appendAttr(trimmed, rest[0], AttrASPath, shorter)
		} else {
			trimmed = append(trimmed, rest[:end]...)
		}
		rest = rest[end:]
	}
	return trimmed
}
