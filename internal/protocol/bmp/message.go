// Package bmp reads the BGP Monitoring Protocol (RFC 7854, 8671 and 9069).
// A [Reader] or [Split] finds the messages, and a [Translator] turns those of
// one router into records.
package bmp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// Type is the type of a message.
type Type uint8

// The types of RFC 7854 section 4.1.
const (
	RouteMonitoring Type = iota
	Statistics
	PeerDown
	PeerUp
	Initiation
	Termination
	RouteMirroring
)

const (
	// HeaderSize is the size of the version, length and type that start a message.
	HeaderSize = 6
	// MaxSize is the limit on a message, with its header.
	MaxSize = 1 << 20

	version      = 3
	draftVersion = 4
)

// The errors after which the next message cannot be found. Those returned wrap
// one of these fixed phrases.
var (
	ErrNotBMP    = errors.New("not a BMP message")
	ErrDraft     = errors.New("draft BMP version 4 is not supported")
	ErrTooLarge  = errors.New("BMP message over the limit of 1 MiB")
	ErrTruncated = errors.New("truncated in the middle of a BMP message")
)

// Message is a message without its header.
type Message struct {
	Type Type
	Body []byte
}

// Detect reports whether a file that starts with head holds BMP, be it of the
// draft version. It needs HeaderSize bytes.
func Detect(head []byte) bool {
	return len(head) >= HeaderSize && (head[0] == version || head[0] == draftVersion) &&
		binary.BigEndian.Uint32(head[1:]) <= MaxSize && Type(head[5]) <= RouteMirroring
}

// Split returns the message that b starts with, and the bytes after it.
func Split(b []byte) (m Message, rest []byte, err error) {
	if len(b) > 0 && b[0] != version && b[0] != draftVersion {
		return Message{}, nil, fmt.Errorf("%w: it starts with byte %#02x, not version 3", ErrNotBMP, b[0])
	}
	if len(b) < HeaderSize {
		return Message{}, nil, ErrTruncated
	}
	switch size := binary.BigEndian.Uint32(b[1:]); {
	case b[0] == draftVersion:
		return Message{}, nil, fmt.Errorf("%w: set the router to send version 3", ErrDraft)
	case size < HeaderSize:
		return Message{}, nil, fmt.Errorf("%w: it claims %d bytes, fewer than its header", ErrNotBMP, size)
	case size > MaxSize:
		return Message{}, nil, fmt.Errorf("%w: it claims %d bytes", ErrTooLarge, size)
	case int(size) > len(b):
		return Message{}, nil, ErrTruncated
	default:
		return Message{Type: Type(b[5]), Body: b[HeaderSize:size]}, b[size:], nil
	}
}

// Reader reads a stream of messages. It asks its source for more only when it
// holds no whole message, and its buffer grows only as bytes arrive.
type Reader struct {
	src    io.Reader
	buffer []byte
	unread []byte // the end of what buffer holds
	offset int64
	err    error // from src
}

// NewReader returns a Reader that does its own buffering.
func NewReader(src io.Reader) *Reader {
	return &Reader{src: src, buffer: make([]byte, 64<<10)}
}

// Next returns a message that is valid until the next call. The error is io.EOF
// at a clean end. After any error there are no more messages.
func (r *Reader) Next() (Message, error) {
	for {
		m, rest, err := Split(r.unread)
		switch {
		case err == nil:
			r.offset += int64(len(r.unread) - len(rest))
			r.unread = rest
			return m, nil
		case !errors.Is(err, ErrTruncated), errors.Is(r.err, io.EOF) && r.Partial():
			return Message{}, err
		case r.err != nil:
			return Message{}, r.err
		}
		r.fill()
	}
}

func (r *Reader) fill() {
	held := len(r.unread)
	if held == len(r.buffer) {
		r.buffer = make([]byte, 2*held)
	}
	if held > 0 && &r.unread[0] != &r.buffer[0] {
		copy(r.buffer, r.unread)
	}
	var n int
	n, r.err = r.src.Read(r.buffer[held:])
	r.unread = r.buffer[:held+n]
}

// Offset returns where the next message starts.
func (r *Reader) Offset() int64 { return r.offset }

// Partial reports whether any bytes of the next message have been read.
func (r *Reader) Partial() bool { return len(r.unread) > 0 }
