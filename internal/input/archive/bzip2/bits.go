package bzip2

import (
	"encoding/binary"
	"errors"
	"io"
)

const (
	inputSize = 32 << 10
	// reserve is how many bytes may be consumed after one fill: a group of
	// the longest codes, and the rest of a 64-bit load.
	reserve = groupSize*maxCodeLength/8 + 16
)

// bitReader reads big-endian bit fields. Past the end of the input it yields
// zeros, so callers check overrun once instead of an error for each field.
type bitReader struct {
	src io.Reader
	err error // from src
	buf []byte
	end uint // bytes of buf that hold input
	pos uint // bits of buf consumed
}

func newBitReader(src io.Reader) bitReader {
	return bitReader{src: src, buf: make([]byte, inputSize+reserve)}
}

// window returns at least 57 bits from bit pos of buf, in the high end.
func window(buf []byte, pos uint) uint64 {
	return binary.BigEndian.Uint64(buf[pos/8:]) << (pos % 8)
}

// fill makes reserve bytes readable.
func (r *bitReader) fill() {
	if r.pos/8+reserve > r.end {
		r.refill()
	}
}

func (r *bitReader) refill() {
	if r.err != nil {
		r.pos = min(r.pos, r.end*8+8)
		return
	}
	r.end = uint(copy(r.buf, r.buf[r.pos/8:r.end]))
	r.pos %= 8
	for r.end < reserve && r.err == nil {
		var n int
		n, r.err = r.src.Read(r.buf[r.end:inputSize])
		r.end += uint(n)
	}
	clear(r.buf[r.end:][:reserve])
}

func (r *bitReader) read(n uint) uint64 {
	r.fill()
	v := window(r.buf, r.pos) >> (64 - n)
	r.pos += n
	return v
}

func (r *bitReader) align() { r.pos = (r.pos + 7) &^ 7 }

func (r *bitReader) exhausted() bool {
	r.fill()
	return r.pos >= r.end*8
}

func (r *bitReader) overrun() bool { return r.pos > r.end*8 }

// failure is the reason for an overrun.
func (r *bitReader) failure() error {
	if errors.Is(r.err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return r.err
}
