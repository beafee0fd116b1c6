package checkpoint

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/klauspost/compress/zstd"
)

// maxField is far above any key or value, and bounds what damage can claim.
const maxField = 64 << 20

// Segment is a checkpoint that is being built in memory.
type Segment struct {
	data    bytes.Buffer
	encoder *zstd.Encoder
	scratch []byte
	size    int
}

// NewSegment starts an empty checkpoint.
func NewSegment() *Segment {
	s := &Segment{}
	// The options are valid, and a buffer takes every write.
	s.encoder, _ = zstd.NewWriter(&s.data, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithWindowSize(1<<20))
	return s
}

// Put sets a key, or deletes it if value is nil.
func (s *Segment) Put(key string, value []byte) {
	b := append(binary.AppendUvarint(s.scratch[:0], uint64(len(key))+1), key...)
	if value == nil {
		b = append(b, 0)
	} else {
		b = append(binary.AppendUvarint(b, uint64(len(value))+1), value...)
	}
	s.scratch, s.size = b, s.size+len(b)
	_, _ = s.encoder.Write(b) // Close repeats any error
}

// Size returns the bytes that have been put, before compression.
func (s *Segment) Size() int { return s.size }

func (s *Segment) finish() ([]byte, error) {
	err := s.encoder.Close()
	return s.data.Bytes(), err
}

// readSegment visits a segment's entries, which are valid during the call.
func readSegment(data io.Reader, visit func(key, value []byte)) error {
	decoder, err := zstd.NewReader(data)
	if err != nil {
		return err
	}
	defer decoder.Close()
	r := bufio.NewReaderSize(decoder, 1<<16)
	keys, values := make([]byte, 1<<8), make([]byte, 1<<18)
	for {
		if _, err := r.Peek(1); errors.Is(err, io.EOF) {
			return nil
		}
		key, err := readField(r, keys)
		if err != nil {
			return err
		}
		value, err := readField(r, values)
		if err != nil {
			return err
		}
		visit(key, value)
	}
}

// readField reads a length plus one, or zero for nil, and then the bytes. They
// go into buf if they fit.
func readField(r *bufio.Reader, buf []byte) ([]byte, error) {
	n, err := binary.ReadUvarint(r)
	if err != nil || n == 0 {
		return nil, err
	}
	if n > maxField {
		return nil, fmt.Errorf("a value claims %d bytes", n)
	}
	field := slices.Grow(buf[:0], int(n-1))[:n-1]
	_, err = io.ReadFull(r, field)
	return field, err
}
