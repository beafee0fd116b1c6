package bgp

import (
	"encoding/binary"
	"math"
	"slices"
)

// asTrans stands for a four-byte AS number in a two-byte field (RFC 6793).
const asTrans = 23456

type attr struct {
	flags, code uint8
	value       []byte
}

// attrSet takes received attributes apart and puts them together as Attrs.
type attrSet struct {
	received
	list       []attr // sorted; all but the next hop, in canonical form
	path       pathBuilder
	wide       pathBuilder
	aggregator [8]byte
	out        []byte
}

// received is the part of an attrSet that each read starts afresh.
type received struct {
	seen           [4]uint64
	count          int
	faults         Faults
	nextHop        []byte
	reach, unreach multiprotocol
	// These wait for mergeAS4.
	asPath, as4Path, asAggregator, as4Aggregator []byte
}

func (s *attrSet) has(code uint8) bool { return s.seen[code/64]&(1<<(code%64)) != 0 }

// read parses the attributes in b. With cut, b may end inside an attribute
// through no fault of the sender.
func (s *attrSet) read(b []byte, as4, cut bool) {
	s.received, s.list, s.out = received{}, s.list[:0], s.out[:0]
	for len(b) > 0 {
		start, end := attrBounds(b)
		if end > len(b) {
			if !cut {
				s.faults |= FaultAttrWithdrawn
			} else if start < len(b) {
				s.salvage(b[1], b[start:])
			}
			break
		}
		s.add(b[0], b[1], b[start:end])
		b = b[end:]
	}
	s.mergeAS4(as4)
}

// salvage keeps the prefixes of an attribute that was cut short.
func (s *attrSet) salvage(code uint8, v []byte) {
	switch {
	case s.has(code):
	case code == AttrMPUnreach:
		s.unreach.cut = s.unreach.readUnreach(v)
	case code == AttrMPReach:
		if s.reach.cut = s.reach.readReach(v); !s.reach.cut {
			s.reach.nlri = nil
		}
	}
}

// add files one attribute, handling its faults by RFC 7606.
func (s *attrSet) add(flags, code uint8, v []byte) {
	s.count++
	if s.has(code) {
		if code == AttrMPReach || code == AttrMPUnreach {
			s.faults |= FaultAttrWithdrawn
		} else {
			s.faults |= FaultAttrDiscarded
		}
		return
	}
	s.seen[code/64] |= 1 << (code % 64)

	var ok bool
	onFault := FaultAttrWithdrawn
	switch code {
	case AttrASPath:
		s.asPath, ok = v, true
	case AttrNextHop:
		// It matters only to prefixes that need it, which will find it missing.
		if ok, onFault = len(v) == 4, FaultAttrDiscarded; ok {
			s.nextHop = v
		}
	case AttrMPReach:
		ok = s.reach.readReach(v)
	case AttrMPUnreach:
		ok = s.unreach.readUnreach(v)
	case AttrAggregator:
		if ok, onFault = len(v) == 6 || len(v) == 8, FaultAttrDiscarded; ok {
			s.asAggregator = v
		}
	case AttrAS4Path:
		if ok, onFault = validPath(v, 4), FaultAttrDiscarded; ok {
			s.as4Path = v
		}
	case AttrAS4Aggregator:
		if ok, onFault = len(v) == 8, FaultAttrDiscarded; ok {
			s.as4Aggregator = v
		}
	case AttrAtomicAggregate:
		onFault = FaultAttrDiscarded
		fallthrough
	default:
		if ok = validValue(code, v); ok {
			s.insert(attr{flags, code, v})
		}
	}
	if !ok {
		s.faults |= onFault
	}
}

func (s *attrSet) insert(a attr) {
	i := len(s.list)
	s.list = append(s.list, a)
	for ; i > 0 && s.list[i-1].code > a.code; i-- {
		s.list[i] = s.list[i-1]
	}
	s.list[i] = a
}

// mergeAS4 files AS_PATH and AGGREGATOR with four-byte AS numbers, by RFC 6793
// section 4.2.3.
func (s *attrSet) mergeAS4(as4 bool) {
	if v := s.asAggregator; v != nil {
		if (len(v) == 8) != as4 {
			s.faults |= FaultASWidth
		}
		switch {
		case len(v) == 8:
		case s.as4Aggregator != nil && binary.BigEndian.Uint16(v) == asTrans:
			v = s.as4Aggregator
		default:
			if s.as4Aggregator != nil {
				s.as4Path = nil // An old speaker aggregated the route since.
			}
			copy(s.aggregator[2:], v)
			v = s.aggregator[:]
		}
		s.insert(attr{code: AttrAggregator, value: v})
	}
	if !s.has(AttrASPath) {
		return
	}
	if path, ok := s.canonicalPath(as4); ok {
		s.insert(attr{code: AttrASPath, value: path})
	} else {
		s.faults |= FaultAttrWithdrawn
	}
}

func (s *attrSet) canonicalPath(as4 bool) (Path, bool) {
	b := s.asPath
	width, other := 2, 4
	if as4 {
		width, other = 4, 2
	}
	if !validPath(b, width) {
		if !validPath(b, other) {
			return nil, false
		}
		s.faults |= FaultASWidth
		width = other
	}
	if width == 4 && (len(b) == 0 || len(b) == 2+4*int(b[1])) {
		return b, true
	}
	path := s.wide.widen(b, width)
	if width == 2 && len(s.as4Path) > 0 {
		path = s.path.merge(path, s.as4Path)
	}
	return path, len(path) <= math.MaxUint16
}

// canonical returns the attributes with the given next hop, or none if it is
// empty. Results stay valid until the next read.
func (s *attrSet) canonical(nextHop []byte) Attrs {
	var short [33]byte
	hopCode := uint8(AttrNextHop)
	if len(nextHop) > 4 {
		hopCode = AttrMPReach
		nextHop = append(append(short[:0], byte(len(nextHop))), nextHop...)
	}
	out := s.out
	for i := range s.list {
		a := &s.list[i]
		if len(nextHop) > 0 && a.code > hopCode {
			out, nextHop = appendAttr(out, 0, hopCode, nextHop), nil
		}
		out = appendAttr(out, a.flags, a.code, a.value)
	}
	if len(nextHop) > 0 {
		out = appendAttr(out, 0, hopCode, nextHop)
	}
	start := len(s.out)
	s.out = out
	return slices.Clip(out[start:])
}

// pathBuilder writes paths in which a sequence is split only where a segment is
// full, so that a path has one form however its sender cut it up.
type pathBuilder struct {
	path Path
	last int // where the last segment starts
}

// segment appends ASes of the given width.
func (p *pathBuilder) segment(kind byte, ases []byte, width int) {
	path, last := p.path, p.last
	open := kind == asSequence && len(path) > 0 && path[last] == asSequence
	for ; len(ases) >= width; ases = ases[width:] {
		if !open || path[last+1] == maxSegmentASes {
			path, last, open = append(path, kind, 0), len(path), true
		}
		path[last+1]++
		if width == 2 {
			path = append(path, 0, 0, ases[0], ases[1])
		} else {
			path = append(path, ases[0], ases[1], ases[2], ases[3])
		}
	}
	p.path, p.last = path, last
}

// widen rewrites a path that passed validPath.
func (p *pathBuilder) widen(b []byte, width int) Path {
	p.path = p.path[:0]
	for len(b) > 0 {
		end := 2 + width*int(b[1])
		p.segment(b[0], b[2:end], width)
		b = b[end:]
	}
	return p.path
}

// merge replaces the end of path with as4Path, unless that is the longer.
func (p *pathBuilder) merge(path, as4Path Path) Path {
	keep := path.Len() - as4Path.Len()
	if keep < 0 {
		return path
	}
	p.path = p.path[:0]
	for kind, ases, rest := path.cut(); len(ases) > 0; kind, ases, rest = rest.cut() {
		if kind >= asConfedSequence {
			p.segment(kind, ases, 4)
			continue
		}
		if keep == 0 {
			break
		}
		if kind == asSet {
			keep--
		} else {
			ases = ases[:min(len(ases), 4*keep)]
			keep -= len(ases) / 4
		}
		p.segment(kind, ases, 4)
	}
	for kind, ases, rest := as4Path.cut(); len(ases) > 0; kind, ases, rest = rest.cut() {
		if kind < asConfedSequence {
			p.segment(kind, ases, 4)
		}
	}
	return p.path
}
