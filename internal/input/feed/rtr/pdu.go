package rtr

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"

	"github.com/needle-bgp/needle/internal/refdata/rpki"
)

// PDU types (RFC 8210, section 5). ASPA is from draft-ietf-sidrops-8210bis.
const (
	serialNotify  = 0
	serialQuery   = 1
	resetQuery    = 2
	cacheResponse = 3
	ipv4Prefix    = 4
	ipv6Prefix    = 6
	endOfData     = 7
	cacheReset    = 8
	routerKey     = 9
	errorReport   = 10
	aspaRecord    = 11
)

// Error codes (section 12).
const (
	corruptData        = 0
	noDataAvailable    = 2
	unsupportedVersion = 4
)

const (
	newestVersion = 2
	headerSize    = 8
	maxPDU        = 256 << 10
	announceFlag  = 1
)

var errProtocol = errors.New("the server broke the protocol")

func violation(format string, args ...any) error {
	return fmt.Errorf("%w: %s", errProtocol, fmt.Sprintf(format, args...))
}

type pdu struct {
	version, kind uint8
	// field is a session id, an error code or flags, according to kind.
	field uint16
	body  []byte
}

// bodySizes holds the sizes allowed for each type that has no variable part.
var bodySizes = map[uint8][]int{
	serialNotify: {4}, cacheResponse: {0}, ipv4Prefix: {12}, ipv6Prefix: {24}, endOfData: {4, 16}, cacheReset: {0},
}

// read replaces p, and reuses its body.
func (p *pdu) read(r io.Reader) error {
	var h [headerSize]byte
	if _, err := io.ReadFull(r, h[:]); err != nil {
		return err
	}
	p.version, p.kind, p.field = h[0], h[1], binary.BigEndian.Uint16(h[2:])
	length := binary.BigEndian.Uint32(h[4:])
	if length < headerSize || length > maxPDU {
		return violation("a PDU claims %d bytes, and the limit is %d; is this an RTR port?", length, maxPDU)
	}
	size := int(length) - headerSize
	if sizes, fixed := bodySizes[p.kind]; fixed && !slices.Contains(sizes, size) {
		return violation("a PDU of type %d has %d bytes", p.kind, length)
	}
	p.body = slices.Grow(p.body[:0], size)[:size]
	_, err := io.ReadFull(r, p.body)
	return err
}

func (p *pdu) encode() []byte {
	b := binary.BigEndian.AppendUint16([]byte{p.version, p.kind}, p.field)
	return append(binary.BigEndian.AppendUint32(b, uint32(headerSize+len(p.body))), p.body...)
}

// word returns the body's i'th 32-bit number.
func (p *pdu) word(i int) uint32 { return binary.BigEndian.Uint32(p.body[4*i:]) }

func (p *pdu) vrp() (v rpki.VRP, announced bool, err error) {
	last := len(p.body)/4 - 1
	addr, _ := netip.AddrFromSlice(p.body[4 : 4*last])
	if v, err = rpki.NewVRP(netip.PrefixFrom(addr, int(p.body[1])), int(p.body[2]), p.word(last)); err != nil {
		return v, false, violation("%v", err)
	}
	return v, p.body[0]&announceFlag != 0, nil
}

// aspaKey is what an ASPA PDU replaces or withdraws.
type aspaKey struct {
	customer uint32
	family   uint8
}

// aspa reads both layouts that servers use. The current one has its flags in the
// header, and no providers in a withdrawal. The earlier one has a zero there,
// and flags, an address family and a count before the customer.
func (p *pdu) aspa() (key aspaKey, providers []uint32, announced bool, err error) {
	words, first := len(p.body)/4, 0
	if words == 0 || len(p.body)%4 != 0 {
		return key, nil, false, violation("an ASPA PDU has %d bytes", headerSize+len(p.body))
	}
	announced = p.field>>8&announceFlag != 0
	if !announced && words > 1 {
		if count := int(binary.BigEndian.Uint16(p.body[2:])); count != words-2 {
			return key, nil, false, violation("an ASPA PDU claims %d providers and has %d", count, words-2)
		}
		announced, key.family, first = p.body[0]&announceFlag != 0, p.body[1], 1
	}
	key.customer = p.word(first)
	for i := first + 1; i < words; i++ {
		providers = append(providers, p.word(i))
	}
	return key, providers, announced, nil
}

// report is an Error Report from the server.
type report struct {
	code uint16
	text string
}

func (r report) Error() string {
	if r.code == noDataAvailable {
		return "the server has no data yet"
	}
	return fmt.Sprintf("the server reports error %d: %.200q", r.code, r.text)
}

func (p *pdu) report() report {
	r := report{code: p.field}
	if len(p.body) >= 8 && uint64(p.word(0)) <= uint64(len(p.body)-8) {
		r.text = string(p.body[8+p.word(0):])
	}
	return r
}

// complaint makes an Error Report that quotes no PDU.
func complaint(version uint8, text string) *pdu {
	body := binary.BigEndian.AppendUint32(make([]byte, 4), uint32(len(text)))
	return &pdu{version: version, kind: errorReport, field: corruptData, body: append(body, text...)}
}
