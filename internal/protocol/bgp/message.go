package bgp

import (
	"encoding/binary"
	"errors"
)

// Message types.
const (
	MsgOpen         = 1
	MsgUpdate       = 2
	MsgNotification = 3
	MsgKeepalive    = 4
)

// HeaderSize is the size of the marker, length and type that start a message.
const HeaderSize = 19

const marker = "\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff"

// ErrHeader is returned for bytes that do not start with a message header.
var ErrHeader = errors.New("malformed BGP message header")

// Message is a BGP message without its header.
type Message struct {
	Type uint8
	Body []byte
	// Missing is the number of bytes cut off the end of Body.
	Missing int
}

// SplitMessage returns the message that b starts with, and the bytes after it.
// A message may be up to 65,535 bytes long (RFC 8654), and may be cut short.
func SplitMessage(b []byte) (m Message, rest []byte, err error) {
	if len(b) < HeaderSize || string(b[:len(marker)]) != marker {
		return Message{}, nil, ErrHeader
	}
	size := int(binary.BigEndian.Uint16(b[len(marker):]))
	if size < HeaderSize {
		return Message{}, nil, ErrHeader
	}
	end := min(size, len(b))
	return Message{Type: b[HeaderSize-1], Body: b[HeaderSize:end], Missing: size - end}, b[end:], nil
}

// Families is a set of address families.
type Families uint8

// AllFamilies holds IPv4 and IPv6.
const AllFamilies = Families(IPv4 | IPv6)

// Has reports whether f is in the set.
func (s Families) Has(f Family) bool { return s&Families(f) != 0 }

// Unicast returns the family that an AFI and SAFI name, or 0 if they name
// anything but IPv4 or IPv6 unicast.
func Unicast(afi uint16, safi uint8) Family {
	if safi != 1 || afi > uint16(IPv6) {
		return 0
	}
	return Family(afi)
}

// Encoding is what two speakers agreed for the UPDATEs that one of them sends.
type Encoding struct {
	// AS4 says that AS numbers take four bytes (RFC 6793).
	AS4 bool
	// AddPath has the families whose prefixes carry path identifiers.
	AddPath Families
}
