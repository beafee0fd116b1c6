package mrt

import (
	"encoding/binary"
	"errors"
	"io"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
)

const (
	headerSize = 12
	// A stream is not MRT if no record starts this near its beginning.
	firstRecordWithin = 128 << 10
	minWindow         = 256 << 10
)

type header struct {
	seconds uint32
	typ     Type
	subtype uint16
	length  uint32
}

func parseHeader(b []byte) header {
	be := binary.BigEndian
	return header{be.Uint32(b), Type(be.Uint16(b[4:])), be.Uint16(b[6:]), be.Uint32(b[8:])}
}

// size is that of the whole record. It is meaningful if h is plausible.
func (h header) size() int { return headerSize + int(h.length) }

// known reports whether the type is in RFC 6396, leaving room for new subtypes.
// It leaves out the null type, which was never written and matches zero fill.
func (h header) known() bool {
	const types = 1<<14 - 2 | 3<<16 | 3<<32 | 3<<48 // 1 to 13, 16, 17, 32, 33, 48, 49
	return h.typ < 64 && uint64(types)>>h.typ&1 != 0 && h.subtype < 64
}

func (h header) plausible() bool { return h.known() && h.length <= MaxRecordSize }

func (h header) carriesRoutes() bool {
	switch h.typ {
	case TypeBGP, TypeTableDump, TypeTableDumpV2, TypeBGP4MP, TypeBGP4MPET:
		return h.subtype <= ribGenericAddPath && h.length >= 8 && h.length <= MaxRecordSize
	}
	return false
}

// frame returns the next record, and notes its offset in r.record.
//
// MRT has no marker or checksum, so a length is trusted when another header, or
// the end, is where it points. That costs a live stream one record of delay.
// Any other record is searched for the start of a later one.
func (r *Reader) frame() (header, []byte, error) {
	in := &r.in
	for {
		r.record.Offset = in.offset
		b := in.peek(headerSize)
		if len(b) < headerSize {
			if len(b) == 0 && errors.Is(in.err, io.EOF) {
				return header{}, nil, io.EOF
			}
			return header{}, nil, r.fail(ErrTruncated)
		}
		h := parseHeader(b)
		if h.plausible() {
			size := h.size()
			if !h.carriesRoutes() || !in.routesOrEndAt(size) {
				if next := in.findRecord(headerSize, size); next < size {
					r.damage(damageLength)
					size = next
				}
			}
			if len(in.peek(size)) < size {
				return header{}, nil, r.fail(ErrTruncated)
			}
			return h, in.take(size)[headerSize:], nil
		}
		if err := r.resynchronise(h); err != nil {
			return header{}, nil, err
		}
	}
}

// leftOver deals with bytes that follow a record's content. They may be later
// records, if a damaged length happened to point at one.
func (r *Reader) leftOver(rest []byte) {
	switch {
	case len(rest) == 0:
	case len(rest) >= headerSize && parseHeader(rest).carriesRoutes():
		r.in.giveBack(len(rest))
		r.damage(damageLength)
	default:
		r.damage(damageTrailing)
	}
}

// resynchronise moves past a bad header to the next sound record, if one is
// near enough. A small compressed file can hold terabytes of anything else.
func (r *Reader) resynchronise(bad header) error {
	reason, cause := damageHeader, ErrNotMRT
	if bad.known() && bad.length > MaxRecordSize {
		reason, cause = damageTooLarge, ErrTooLarge
	}
	limit := MaxGap
	if r.stats.Records == 0 {
		limit = firstRecordWithin
	}
	for range limit {
		if r.in.take(1); len(r.in.peek(headerSize)) < headerSize {
			return r.fail(cause)
		}
		if r.in.recordAt(0) {
			r.damage(reason)
			return nil
		}
	}
	if limit == MaxGap {
		cause = ErrGap
	}
	return r.fail(cause)
}

// fail prefers the source's own error, which is the root of the trouble.
func (r *Reader) fail(cause error) error {
	switch err := r.in.err; {
	case errors.Is(err, io.ErrUnexpectedEOF):
		cause = ErrTruncated
	case err != nil && !errors.Is(err, io.EOF):
		cause = err
	}
	return &Error{Offset: r.record.Offset, Err: cause}
}

// window is a read buffer that can look any distance ahead. It grows with the
// bytes that arrive, never with what a length field claims.
type window struct {
	src    io.Reader
	buf    []byte
	unread []byte // the end of the filled part of buf
	before []byte // unread as it was before the last take
	offset int64  // of unread in the stream
	err    error
}

// peek returns the unread bytes: at least n, unless the source has ended.
// It may move them, which spoils slices returned earlier.
func (w *window) peek(n int) []byte {
	if len(w.unread) < n {
		w.fill(n)
	}
	return w.unread
}

func (w *window) fill(n int) {
	for idle := 0; len(w.unread) < n && w.err == nil; {
		have := len(w.unread)
		if have == cap(w.unread) {
			if 2*have >= len(w.buf) {
				w.buf = make([]byte, max(minWindow, 2*have))
			}
			w.unread = w.buf[:copy(w.buf, w.unread)]
		}
		var got int
		got, w.err = w.src.Read(w.unread[have:cap(w.unread)])
		w.unread = w.unread[:have+got]
		if idle++; got > 0 {
			idle = 0
		} else if idle == 100 && w.err == nil {
			w.err = io.ErrNoProgress
		}
	}
}

// take consumes n bytes that peek has shown to be there.
func (w *window) take(n int) []byte {
	b := w.unread[:n:n]
	w.before, w.unread = w.unread, w.unread[n:]
	w.offset += int64(n)
	return b
}

// giveBack returns the last n bytes of a take that no peek has followed.
func (w *window) giveBack(n int) {
	w.unread = w.before[len(w.before)-len(w.unread)-n:]
	w.offset -= int64(n)
}

// routesOrEndAt reports whether the header of a record with routes, or the end
// of the stream, is at a distance.
func (w *window) routesOrEndAt(at int) bool {
	b := w.peek(at + headerSize)
	return len(b) == at || len(b) >= at+headerSize && parseHeader(b[at:]).carriesRoutes()
}

// findRecord returns the first distance from from up to to at which a record
// starts, or else to.
func (w *window) findRecord(from, to int) int {
	for at := from; at < to && len(w.peek(at+headerSize)) >= at+headerSize; at++ {
		if w.recordAt(at) {
			return at
		}
	}
	return to
}

// recordAt reports whether the bytes at a distance, of which a header's worth
// are there, are a record beyond reasonable doubt: the header is of a type with
// routes, and either a BGP message fills the record exactly or a record of the
// same type, or the end, comes next.
func (w *window) recordAt(at int) bool {
	h := parseHeader(w.unread[at:])
	if !h.carriesRoutes() {
		return false
	}
	end := at + h.size()
	b := w.peek(end + headerSize)
	switch {
	case len(b) <= end:
		return len(b) == end
	case len(b) >= end+headerSize:
		if next := parseHeader(b[end:]); next.typ == h.typ && next.carriesRoutes() {
			return true
		}
	}
	if h.typ != TypeBGP4MP && h.typ != TypeBGP4MPET {
		return false
	}
	f := fields{rest: b[at+headerSize : end]}
	if h.typ == TypeBGP4MPET {
		f.uint32()
	}
	readEnds(&f, layoutOf(h.subtype).as4)
	m, rest, err := bgp.SplitMessage(f.rest)
	return err == nil && m.Missing == 0 && len(rest) == 0
}
