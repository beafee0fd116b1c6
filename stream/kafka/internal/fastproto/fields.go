package fastproto

import (
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

// A tag is a field's number<<3, plus one of these.
const number, bytes = uint64(protowire.VarintType), uint64(protowire.BytesType)

// fields steps through a message.
type fields struct {
	rest []byte
	// failed is set at the first thing that is left to proto.Unmarshal.
	failed *bool

	tag   uint64
	n     uint64
	bytes []byte
}

func (f *fields) next() bool {
	if len(f.rest) == 0 || *f.failed {
		return false
	}
	f.tag, f.n, f.bytes = f.varint(), f.varint(), nil
	if f.tag&7 == bytes {
		if f.n > uint64(len(f.rest)) {
			*f.failed = true
			return false
		}
		f.bytes, f.rest = f.rest[:f.n:f.n], f.rest[f.n:]
	}
	return !*f.failed
}

func (f *fields) varint() uint64 {
	if len(f.rest) > 0 && f.rest[0] < 0x80 {
		v := f.rest[0]
		f.rest = f.rest[1:]
		return uint64(v)
	}
	v, size := protowire.ConsumeVarint(f.rest)
	if size < 0 {
		*f.failed = true
		return 0
	}
	f.rest = f.rest[size:]
	return v
}

// message steps through the current field.
func (f *fields) message() fields { return fields{rest: f.bytes, failed: f.failed} }

func (f *fields) failIf(condition bool) { *f.failed = *f.failed || condition }

// shared holds small messages that many records repeat, by their encoding.
type shared[T any, P interface {
	*T
	proto.Message
}] map[string]P

// mostShared bounds the memory of one, and longestShared each of its messages.
const mostShared, longestShared = 1 << 14, 256

// read returns the message in the current field. Old is the field's value so far,
// which Protobuf would merge it into.
func (s *shared[T, P]) read(f *fields, old P) P {
	f.failIf(old != nil || len(f.bytes) > longestShared)
	if known := (*s)[string(f.bytes)]; known != nil || *f.failed {
		return known
	}
	if *s == nil || len(*s) == mostShared {
		*s = shared[T, P]{}
	}
	message := P(new(T))
	if f.failIf(proto.Unmarshal(f.bytes, message) != nil); !*f.failed {
		(*s)[string(f.bytes)] = message
	}
	return message
}
