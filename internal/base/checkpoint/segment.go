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

// Segment is a checkpoint that is being built in memory. It is compressed in the
// background, since whoever puts its keys has updates waiting.
type Segment struct {
	chunk []byte
	// compressed is closed when the chunks before that one are in data.
	compressed chan struct{}
	encoder    *zstd.Encoder
	data       bytes.Buffer
}

const chunkSize = 1 << 20

// NewSegment starts an empty checkpoint.
func NewSegment() *Segment {
	s := &Segment{compressed: make(chan struct{})}
	close(s.compressed)
	// The options are valid, and a buffer takes every write.
	s.encoder, _ = zstd.NewWriter(&s.data, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithWindowSize(1<<20), zstd.WithEncoderConcurrency(1), zstd.WithZeroFrames(true))
	return s
}

// Put sets a key, or deletes it if value is nil.
func (s *Segment) Put(key string, value []byte) {
	b := append(binary.AppendUvarint(s.chunk, uint64(len(key))+1), key...)
	if value == nil {
		b = append(b, 0)
	} else {
		b = append(binary.AppendUvarint(b, uint64(len(value))+1), value...)
	}
	if s.chunk = b; len(b) >= chunkSize {
		s.compress()
		s.chunk = make([]byte, 0, chunkSize+chunkSize/8)
	}
}

func (s *Segment) compress() {
	chunk, before, done := s.chunk, s.compressed, make(chan struct{})
	s.compressed = done
	go func() {
		<-before
		_, _ = s.encoder.Write(chunk) // Close repeats any error
		close(done)
	}()
}

// putPatiently is Put for a caller that can wait, and so keeps no backlog.
func (s *Segment) putPatiently(key, value []byte) {
	if s.Put(string(key), value); len(s.chunk) == 0 {
		<-s.compressed
	}
}

func (s *Segment) finish() ([]byte, error) {
	s.compress()
	<-s.compressed
	err := s.encoder.Close()
	return s.data.Bytes(), err
}

// visitor is given an entry that is valid during the call.
type visitor func(key, value []byte)

// entries visits the entries of some segments, in order.
type entries func(visitor) error

// merge returns a frame with the last entry of each key. It remembers only the
// keys in changes. Deletions are kept only if base is nil, since base is otherwise
// all that they could apply to.
func merge(base, changes entries) ([]byte, error) {
	left := map[string]int{}
	if err := changes(func(key, _ []byte) { left[string(key)]++ }); err != nil {
		return nil, err
	}
	merged := NewSegment()
	if base != nil {
		err := base(func(key, value []byte) {
			if left[string(key)] == 0 && value != nil {
				merged.putPatiently(key, value)
			}
		})
		if err != nil {
			return nil, err
		}
	}
	err := changes(func(key, value []byte) {
		if left[string(key)]--; left[string(key)] == 0 && (value != nil || base == nil) {
			merged.putPatiently(key, value)
		}
	})
	if err != nil {
		return nil, err
	}
	return merged.finish()
}

func readSegment(data io.Reader, visit visitor) error {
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
		} else if err != nil {
			return err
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
