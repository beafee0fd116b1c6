package bgp

import (
	"encoding/binary"
	"fmt"
	"iter"
	"net/netip"
)

// Path attribute type codes.
const (
	AttrOrigin              = 1
	AttrASPath              = 2
	AttrNextHop             = 3
	AttrMED                 = 4
	AttrLocalPref           = 5
	AttrAtomicAggregate     = 6
	AttrAggregator          = 7
	AttrCommunities         = 8
	AttrOriginatorID        = 9
	AttrClusterList         = 10
	AttrMPReach             = 14
	AttrMPUnreach           = 15
	AttrExtendedCommunities = 16
	AttrAS4Path             = 17
	AttrAS4Aggregator       = 18
	AttrLargeCommunities    = 32
	AttrOnlyToCustomer      = 35
)

// Values of the ORIGIN attribute.
const (
	OriginIGP        = 0
	OriginEGP        = 1
	OriginIncomplete = 2
)

const (
	flagOptional   = 0x80
	flagTransitive = 0x40
	flagExtended   = 0x10
)

// Attrs is a route's path attributes in canonical form, so that two routes
// have the same attributes exactly when their bytes are equal, whether they
// came in an UPDATE or a table dump:
//
//   - Attributes are sorted by type, and none is repeated.
//   - The Partial flag is clear, and Extended Length is set only where needed.
//   - AS numbers take four bytes. AS4_PATH and AS4_AGGREGATOR are merged in.
//   - There is one next hop: NEXT_HOP for an IPv4 route with an IPv4 next hop,
//     or else the short MP_REACH_NLRI of RFC 6396 section 4.3.4.
//   - There is no MP_UNREACH_NLRI.
type Attrs []byte

// attrBounds returns where the first attribute's value starts and ends. The
// end lies past len(b) if the attribute is cut short.
func attrBounds(b []byte) (start, end int) {
	switch {
	case len(b) >= 3 && b[0]&flagExtended == 0:
		return 3, 3 + int(b[2])
	case len(b) >= 4:
		return 4, 4 + int(b[2])<<8 + int(b[3])
	}
	return 4, 4
}

// Get returns the value of the attribute with the given type code.
func (a Attrs) Get(code uint8) ([]byte, bool) {
	for {
		start, end := attrBounds(a)
		if end > len(a) || a[1] > code {
			return nil, false
		}
		if a[1] == code {
			return a[start:end:end], true
		}
		a = a[end:]
	}
}

// Path returns the AS path, which is empty if there is none.
func (a Attrs) Path() Path {
	v, _ := a.Get(AttrASPath)
	return v
}

// NextHop returns the next hop, or the zero Addr if there is none. Of a global
// and a link-local address it returns the global one.
func (a Attrs) NextHop() netip.Addr {
	v, ok := a.Get(AttrNextHop)
	if !ok {
		if v, _ = a.Get(AttrMPReach); len(v) > 0 {
			v = v[1:min(len(v), 17)]
		}
	}
	addr, _ := netip.AddrFromSlice(v)
	return addr
}

// Origin returns the ORIGIN attribute, or OriginIncomplete if there is none.
func (a Attrs) Origin() uint8 {
	if v, _ := a.Get(AttrOrigin); len(v) == 1 {
		return v[0]
	}
	return OriginIncomplete
}

// MED returns the MULTI_EXIT_DISC attribute, if the route has one.
func (a Attrs) MED() (uint32, bool) { return a.number(AttrMED) }

// LocalPref returns the LOCAL_PREF attribute, if the route has one.
func (a Attrs) LocalPref() (uint32, bool) { return a.number(AttrLocalPref) }

func (a Attrs) number(code uint8) (uint32, bool) {
	if v, _ := a.Get(code); len(v) == 4 {
		return binary.BigEndian.Uint32(v), true
	}
	return 0, false
}

// DefaultLocalPref is what routers assume for a route that carries none.
const DefaultLocalPref = 100

// Decision holds the attributes that the decision process compares.
type Decision struct {
	Path    Path
	NextHop netip.Addr
	// LocalPref is the default, and MED is 0, for a route without.
	LocalPref, MED uint32
	Origin         uint8
}

// Decide fills d in one pass over the attributes.
func (a Attrs) Decide(d *Decision) {
	*d = Decision{LocalPref: DefaultLocalPref, Origin: OriginIncomplete}
	for {
		start, end := attrBounds(a)
		if end > len(a) {
			return
		}
		switch code, v := a[1], a[start:end:end]; {
		case code == AttrOrigin && len(v) == 1:
			d.Origin = v[0]
		case code == AttrASPath:
			d.Path = Path(v)
		case code == AttrNextHop && len(v) == 4:
			d.NextHop = netip.AddrFrom4([4]byte(v))
		case code == AttrMED && len(v) == 4:
			d.MED = binary.BigEndian.Uint32(v)
		case code == AttrLocalPref && len(v) == 4:
			d.LocalPref = binary.BigEndian.Uint32(v)
		case code > AttrLocalPref:
			if !d.NextHop.IsValid() {
				d.NextHop = a.NextHop()
			}
			return
		}
		a = a[end:]
	}
}

// Aggregator returns the AS and router that formed the route, if it names them.
func (a Attrs) Aggregator() (as uint32, router netip.Addr, ok bool) {
	if v, _ := a.Get(AttrAggregator); len(v) == 8 {
		return binary.BigEndian.Uint32(v), netip.AddrFrom4([4]byte(v[4:])), true
	}
	return 0, netip.Addr{}, false
}

// Communities yields the communities of RFC 1997 in the order received.
func (a Attrs) Communities() iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		for v, _ := a.Get(AttrCommunities); len(v) >= 4; v = v[4:] {
			if !yield(binary.BigEndian.Uint32(v)) {
				return
			}
		}
	}
}

// LargeCommunities yields the communities of RFC 8092 in the order received.
func (a Attrs) LargeCommunities() iter.Seq[[3]uint32] {
	return func(yield func([3]uint32) bool) {
		be := binary.BigEndian
		for v, _ := a.Get(AttrLargeCommunities); len(v) >= 12; v = v[12:] {
			if !yield([3]uint32{be.Uint32(v), be.Uint32(v[4:]), be.Uint32(v[8:])}) {
				return
			}
		}
	}
}

// Check returns an error unless the attributes are well formed and canonical
// in order, flags and AS width. It does not require any attribute to be there.
func (a Attrs) Check() error {
	previous, nextHops := -1, 0
	for at := 0; at < len(a); {
		b := a[at:]
		start, end := attrBounds(b)
		if end > len(b) {
			return fmt.Errorf("the path attribute at byte %d of %d is cut short", at, len(a))
		}
		code, value := b[1], b[start:end]
		if code == AttrNextHop || code == AttrMPReach {
			nextHops++
		}
		switch {
		case int(code) <= previous:
			return fmt.Errorf("path attribute %d is repeated or out of order", code)
		case b[0] != canonicalFlags(b[0], code, len(value)):
			return fmt.Errorf("path attribute %d has flags %#02x, which are not canonical", code, b[0])
		case code == AttrMPUnreach, code == AttrAS4Path, code == AttrAS4Aggregator, nextHops > 1:
			return fmt.Errorf("path attribute %d has no place among canonical attributes", code)
		case !validValue(code, value):
			return fmt.Errorf("path attribute %d has a malformed value of %d bytes", code, len(value))
		}
		previous, at = int(code), at+end
	}
	return nil
}

// validValue checks a value in canonical form, by RFC 7606 section 7.
func validValue(code uint8, v []byte) bool {
	n := len(v)
	switch code {
	case AttrOrigin:
		return n == 1 && v[0] <= OriginIncomplete
	case AttrASPath:
		return validPath(v, 4)
	case AttrNextHop, AttrMED, AttrLocalPref, AttrOriginatorID, AttrOnlyToCustomer:
		return n == 4
	case AttrAtomicAggregate:
		return n == 0
	case AttrAggregator:
		return n == 8
	case AttrCommunities, AttrClusterList:
		return n > 0 && n%4 == 0
	case AttrMPReach:
		return n > 0 && int(v[0]) == n-1 && validNextHop(v[1:])
	case AttrExtendedCommunities:
		return n > 0 && n%8 == 0
	case AttrLargeCommunities:
		return n > 0 && n%12 == 0
	}
	return true
}

func validNextHop(b []byte) bool { return len(b) == 4 || len(b) == 16 || len(b) == 32 }

// standardFlags has the Optional and Transitive flags of the types we know.
var standardFlags = [256]byte{
	AttrOrigin:              flagTransitive,
	AttrASPath:              flagTransitive,
	AttrNextHop:             flagTransitive,
	AttrMED:                 flagOptional,
	AttrLocalPref:           flagTransitive,
	AttrAtomicAggregate:     flagTransitive,
	AttrAggregator:          flagOptional | flagTransitive,
	AttrCommunities:         flagOptional | flagTransitive,
	AttrOriginatorID:        flagOptional,
	AttrClusterList:         flagOptional,
	AttrMPReach:             flagOptional,
	AttrExtendedCommunities: flagOptional | flagTransitive,
	AttrLargeCommunities:    flagOptional | flagTransitive,
	AttrOnlyToCustomer:      flagOptional | flagTransitive,
}

func canonicalFlags(received, code uint8, size int) byte {
	flags := standardFlags[code]
	if flags == 0 {
		flags = received & (flagOptional | flagTransitive)
	}
	if size > 0xff {
		flags |= flagExtended
	}
	return flags
}

// appendAttr appends one attribute. The received flags matter only for a type
// that we do not know. The value must be shorter than 64 KiB.
func appendAttr(dst []byte, received, code uint8, value []byte) []byte {
	n := len(value)
	if flags := canonicalFlags(received, code, n); n > 0xff {
		dst = append(dst, flags, code, byte(n>>8), byte(n))
	} else {
		dst = append(dst, flags, code, byte(n))
	}
	return append(dst, value...)
}
