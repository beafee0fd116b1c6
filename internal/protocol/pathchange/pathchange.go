// Package pathchange packs the path changes that Buddyguard's parts exchange.
//
// A move is a varint of [Flags]; a prefix, as a varint of twice its length, plus
// 1 for IPv6, and the bytes that it covers; the path, unless it is that of
// the move before; for a warning, the old path; and for a watched prefix, the
// three texts of its entry. Each run of bytes starts with a varint of its size.
package pathchange

import (
	"bytes"
	"errors"
	"unicode/utf8"

	"github.com/needle-bgp/needle/internal/base/varint"
	"github.com/needle-bgp/needle/schemas"
)

// Flags say what kind of move it is. They are stored, so their values are fixed.
type Flags uint64

const (
	samePath Flags = 1 << iota
	watched
	// Monitored marks a prefix that is to be judged. The rest only serve as buddies.
	Monitored
	// Quiet marks a route of a baseline.
	Quiet
	// Warned marks a monitor's report of a suspicious path.
	Warned
	// Trained marks a warning that went by trained buddies.
	Trained
	// Cleared marks a report that ends a warning.
	Cleared
	// Accepted marks a warning that ended by lasting.
	Accepted
	// Abstained marks the report of a monitor that has no buddies to judge by.
	Abstained
	// Forgotten marks a withdrawal so old that the monitor is to forget the route.
	Forgotten
)

// Move is a prefix's new path at one monitor.
type Move struct {
	Flags  Flags
	Prefix Prefix
	// Path is empty for a withdrawal. Only a warning has Was.
	Path, Was Path
	Watch     *schemas.Watch
}

// Has reports whether a flag is set.
func (m *Move) Has(f Flags) bool { return m.Flags&f != 0 }

// Writer builds a packed list.
type Writer struct {
	Packed varint.Writer
	last   Path
}

// Add appends a copy of a move.
func (w *Writer) Add(m *Move) {
	flags := m.Flags
	if len(w.last) > 0 && bytes.Equal(w.last, m.Path) {
		flags |= samePath
	}
	if m.Watch != nil {
		flags |= watched
	}
	out := m.Prefix.AppendTo(w.Packed.Uint(uint64(flags)))
	if flags&samePath == 0 {
		out = out.Bytes(m.Path)
		w.last = Path(out[len(out)-len(m.Path):])
	}
	if m.Has(Warned) {
		out = out.Bytes(m.Was)
	}
	if m.Watch != nil {
		out = out.Bytes([]byte(m.Watch.Prefix)).Bytes([]byte(m.Watch.Group)).Bytes([]byte(m.Watch.Description))
	}
	w.Packed = out
}

// Take returns a copy of the list, and starts another.
func (w *Writer) Take() []byte {
	packed := bytes.Clone(w.Packed)
	w.Packed, w.last = w.Packed[:0], nil
	return packed
}

// Reader takes a packed list apart.
type Reader struct {
	// Move is the current one. Its paths share memory with the list.
	Move
	in varint.Reader
}

// NewReader reads from packed.
func NewReader(packed []byte) *Reader { return &Reader{in: *varint.NewReader(packed)} }

// Next steps to the next move, and is false at the end or at an error.
func (r *Reader) Next() bool {
	if !r.in.More() {
		return false
	}
	flags := Flags(r.in.Uint())
	r.Flags, r.Prefix, r.Was, r.Watch = flags&^(samePath|watched), ReadPrefix(&r.in), nil, nil
	if flags&samePath == 0 {
		r.Path = ReadPath(&r.in)
	}
	if r.Has(Warned) {
		r.Was = ReadPath(&r.in)
	}
	if flags&watched != 0 {
		r.Watch = &schemas.Watch{Prefix: r.text(), Group: r.text(), Description: r.text()}
	}
	return r.in.Err() == nil
}

func (r *Reader) text() string {
	text := r.in.Bytes()
	if !utf8.Valid(text) {
		r.in.Fail(errors.New("a watch entry is not UTF-8"))
	}
	return string(text)
}

// Check returns the first fault in a packed list.
func Check(packed []byte) error {
	r := NewReader(packed)
	for r.Next() {
	}
	return r.in.Err()
}
