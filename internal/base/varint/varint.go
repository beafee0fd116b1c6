// Package varint reads and writes the varint encoding of state that is too large
// or too hot for Protobuf, such as the routing table.
package varint

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
)

// Key formats an ID so that keys sort in the order of their IDs.
func Key(id uint32) string {
	var raw [4]byte
	binary.BigEndian.PutUint32(raw[:], id)
	var text [8]byte
	return string(hex.AppendEncode(text[:0], raw[:]))
}

// ParseKey undoes [Key].
func ParseKey(key string) (uint32, error) {
	raw, err := hex.DecodeString(key)
	if err != nil || len(raw) != 4 {
		return 0, errors.New("the key is not an ID")
	}
	return binary.BigEndian.Uint32(raw), nil
}

// Writer is a value being built. Like append, each method returns the result.
type Writer []byte

// Uint appends an unsigned number.
func (w Writer) Uint(v uint64) Writer { return binary.AppendUvarint(w, v) }

// Int appends a signed number.
func (w Writer) Int(v int64) Writer { return binary.AppendVarint(w, v) }

// Bool appends a flag.
func (w Writer) Bool(v bool) Writer {
	if v {
		return append(w, 1)
	}
	return append(w, 0)
}

// Bytes appends a byte string with its length.
func (w Writer) Bytes(v []byte) Writer { return append(w.Uint(uint64(len(v))), v...) }

// Reader takes a value apart. After the first error it returns zeros, so a
// caller checks [Reader.Err] once, at the end.
type Reader struct {
	data []byte
	err  error
}

var errShort = errors.New("the value is cut short")

// NewReader reads from data.
func NewReader(data []byte) *Reader { return &Reader{data: data} }

// More reports whether anything is left to read.
func (r *Reader) More() bool { return len(r.data) > 0 }

// Err returns the first error.
func (r *Reader) Err() error { return r.err }

// Fail stops the reader.
func (r *Reader) Fail(err error) {
	if r.err == nil {
		r.data, r.err = nil, err
	}
}

// Uint reads an unsigned number.
func (r *Reader) Uint() uint64 {
	v, n := binary.Uvarint(r.data)
	if n <= 0 {
		r.Fail(errShort)
		return 0
	}
	r.data = r.data[n:]
	return v
}

// Below reads an unsigned number that must be less than limit.
func (r *Reader) Below(limit int, what string) int {
	v := r.Uint()
	if v >= uint64(limit) {
		r.Fail(fmt.Errorf("%s %d is out of range", what, v))
		return 0
	}
	return int(v)
}

// Int reads a signed number.
func (r *Reader) Int() int64 {
	v := r.Uint()
	return int64(v>>1) ^ -int64(v&1)
}

// Bool reads a flag.
func (r *Reader) Bool() bool { return r.Uint() != 0 }

// Bytes reads a byte string, which shares memory with the value.
func (r *Reader) Bytes() []byte {
	n := r.Uint()
	if n > uint64(len(r.data)) {
		r.Fail(errShort)
		return nil
	}
	v := r.data[:n:n]
	r.data = r.data[n:]
	return v
}
