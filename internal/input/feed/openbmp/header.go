package openbmp

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"github.com/needle-bgp/needle/stream"
)

// These are also reasons for skipping, so they must stay fixed phrases.
var (
	errHeader  = errors.New("message without a valid OpenBMP header")
	errVersion = errors.New("OpenBMP header of a version other than 1.7")
	errNotRaw  = errors.New("OpenBMP message that is not raw BMP")
	errLength  = errors.New("OpenBMP message shorter than its header says")
)

// envelope is a Kafka record's value, taken apart.
type envelope struct {
	// time is when the collector received the payload. It is 0, and collector is
	// empty, under a text header.
	time      stream.Time
	collector string
	router    netip.Addr
	payload   []byte
}

func parseEnvelope(b []byte) (envelope, error) {
	switch {
	case bytes.HasPrefix(b, []byte("OBMP")):
		return parseBinary(b)
	case bytes.HasPrefix(b, []byte("V:")):
		return parseText(b)
	}
	return envelope{}, errHeader
}

func parseBinary(b []byte) (e envelope, _ error) {
	const (
		fixedSize = 40 // up to the text of the collector's admin id
		hashSize  = 16
		flagIPv6  = 0x40
		typeRaw   = 12
	)
	be := binary.BigEndian
	switch {
	case len(b) < fixedSize:
		return e, errHeader
	case b[4] != 1 || b[5] != 7:
		return e, errVersion
	case b[13] != typeRaw:
		return e, errNotRaw
	}
	headerSize, payloadSize := int(be.Uint16(b[6:])), uint64(be.Uint32(b[8:]))
	nameEnd := fixedSize + int(be.Uint16(b[fixedSize-2:]))
	address := nameEnd + hashSize
	switch {
	case address+16 > headerSize:
		return e, errHeader
	case uint64(headerSize)+payloadSize > uint64(len(b)):
		return e, errLength
	}
	e.time = stream.Time(be.Uint32(b[14:]))*1e6 + stream.Time(min(be.Uint32(b[18:]), 1e6-1))
	e.collector, e.payload = string(b[fixedSize:nameEnd]), b[headerSize:][:payloadSize]
	if e.router = netip.AddrFrom4([4]byte(b[address:])); b[12]&flagIPv6 != 0 {
		e.router = netip.AddrFrom16([16]byte(b[address:]))
	}
	return e, nil
}

func parseText(b []byte) (e envelope, _ error) {
	const maxHeader = 1024
	header, _, ended := bytes.Cut(b[:min(len(b), maxHeader)], []byte("\n\n"))
	var router, length string
	for line := range strings.Lines(string(header)) {
		switch key, value, _ := strings.Cut(line, ":"); key {
		case "R_IP":
			router = strings.TrimSpace(value)
		case "L":
			length = strings.TrimSpace(value)
		}
	}
	addr, addrErr := netip.ParseAddr(router)
	size, sizeErr := strconv.ParseUint(length, 10, 32)
	if !ended || addrErr != nil || sizeErr != nil {
		return e, errHeader
	}
	payload := b[len(header)+2:]
	if size > uint64(len(payload)) {
		return e, errLength
	}
	return envelope{router: addr.WithZone(""), payload: payload[:size]}, nil
}

var (
	routeViewsTopic = regexp.MustCompile(`^routeviews\.(.+)\.\d+\.bmp_raw$`)
	plainName       = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)
)

// collectorOf returns the collector that a RouteViews topic names, or "".
func collectorOf(topic string) string {
	if match := routeViewsTopic.FindStringSubmatch(topic); match != nil {
		return match[1]
	}
	return ""
}

// source names the sender where the topic does not. It holds the router's
// address, since the routers of one OpenBMP collector may have a peer in common.
func (e envelope) source() string {
	if plainName.MatchString(e.collector) {
		return e.collector + "-" + e.router.String()
	}
	return e.router.String()
}
