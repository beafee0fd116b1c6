package flows

import (
	"bytes"
	"cmp"
	"math"
	"net/netip"
	"slices"

	"github.com/netsampler/goflow2/v2/decoders/netflow"
)

// The information elements that matter. NetFlow v9 has the same numbers.
const (
	fieldOctets         = netflow.IPFIX_FIELD_octetDeltaCount
	fieldPostOctets     = netflow.IPFIX_FIELD_postOctetDeltaCount
	fieldIPv4           = netflow.IPFIX_FIELD_destinationIPv4Address
	fieldIPv6           = netflow.IPFIX_FIELD_destinationIPv6Address
	fieldFrame          = netflow.IPFIX_FIELD_dataLinkFrameSection
	fieldInput          = netflow.IPFIX_FIELD_ingressInterface
	fieldSampler        = netflow.IPFIX_FIELD_samplerId
	fieldSelector       = netflow.IPFIX_FIELD_selectorId
	fieldInterval       = netflow.IPFIX_FIELD_samplingInterval
	fieldRandomInterval = netflow.IPFIX_FIELD_samplerRandomInterval
	fieldPacketInterval = netflow.IPFIX_FIELD_samplingPacketInterval
	fieldPacketSpace    = netflow.IPFIX_FIELD_samplingPacketSpace
	fieldSize           = netflow.IPFIX_FIELD_samplingSize
	fieldPopulation     = netflow.IPFIX_FIELD_samplingPopulation

	variableLength = math.MaxUint16
)

var usefulFields = []uint16{
	fieldOctets, fieldPostOctets, fieldIPv4, fieldIPv6, fieldFrame, fieldInput, fieldSampler, fieldSelector,
	fieldInterval, fieldRandomInterval, fieldPacketInterval, fieldPacketSpace, fieldSize, fieldPopulation,
}

// template is the layout of a record.
type template struct {
	fields  []netflow.Field
	minSize int
	options bool
}

// newTemplate joins each run of useless fields into one of type 0, because the
// decoder allocates for every field. It drops empty fields, so that the work of
// decoding is bounded by the datagram's size.
func newTemplate(fields []netflow.Field, options bool) template {
	t := template{options: options}
	for _, f := range fields {
		if f.Length == 0 {
			continue
		}
		if f.PenProvided || !slices.Contains(usefulFields, f.Type) {
			f = netflow.Field{Length: f.Length}
		}
		if f.Length == variableLength {
			t.minSize++
		} else {
			t.minSize += int(f.Length)
		}
		if last := len(t.fields) - 1; last >= 0 && f.Type|t.fields[last].Type == 0 && int(t.fields[last].Length)+int(f.Length) < variableLength {
			t.fields[last].Length += f.Length
		} else {
			t.fields = append(t.fields, f)
		}
	}
	return t
}

// record is a flow record or an options record.
type record struct {
	to                 netip.Addr
	octets, postOctets uint64
	input, sampler     uint64
	hasSampler         bool
	// The three ways to state a rate (RFC 5477): one in interval, taken and then
	// space left out, or size of every population.
	interval, taken, space, size, population uint64
}

func (t template) read(set *bytes.Buffer) (r record, ok bool) {
	const version = 10 // The decoder treats both alike.
	values, err := netflow.DecodeDataSetUsingFields(version, set, t.fields)
	if err != nil {
		return r, false
	}
	for i, v := range values {
		b, _ := v.Value.([]byte)
		if want := t.fields[i].Length; want != variableLength && len(b) != int(want) {
			return r, false
		}
		r.set(v.Type, b)
	}
	return r, true
}

func (r *record) set(field uint16, b []byte) {
	switch field {
	case fieldIPv4, fieldIPv6:
		// MPLS templates have both and zero one. Tunnels give the outer header first.
		if to, ok := netip.AddrFromSlice(b); ok && !to.IsUnspecified() {
			r.to = cmp.Or(r.to, to)
		}
	case fieldFrame:
		to, length := ethernetPacket(b)
		r.to, r.octets = cmp.Or(r.to, to), cmp.Or(r.octets, length)
	case fieldOctets:
		r.octets = number(b)
	case fieldPostOctets:
		r.postOctets = number(b)
	case fieldInput:
		r.input = number(b)
	case fieldSampler, fieldSelector:
		if !r.hasSampler {
			r.sampler, r.hasSampler = number(b), true
		}
	case fieldInterval, fieldRandomInterval:
		r.interval = cmp.Or(r.interval, number(b))
	case fieldPacketInterval:
		r.taken = number(b)
	case fieldPacketSpace:
		r.space = number(b)
	case fieldSize:
		r.size = number(b)
	case fieldPopulation:
		r.population = number(b)
	}
}

// statedRate rounds to a whole number, and is 0 if the record states none.
func (r *record) statedRate() uint64 {
	switch {
	case r.size > 0 && r.population > 0:
		return (r.population + r.size/2) / r.size
	case r.interval == 0 && r.taken > 0:
		return 1 + (r.space+r.taken/2)/r.taken
	}
	return r.interval
}

// number reads an unsigned integer of any width up to eight bytes.
func number(b []byte) (n uint64) {
	for _, octet := range b {
		n = n<<8 | uint64(octet)
	}
	return n
}
