package flows

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/netsampler/goflow2/v2/decoders/netflow"
)

const (
	setV9Templates = iota
	setV9Options
	setIPFIXTemplates
	setIPFIXOptions
	firstDataSet = 256

	setHeaderSize    = 4
	v9ScopeInterface = 2
)

func (d *decoded) readV9(e *exporter, datagram []byte) bool {
	const headerSize = 20
	if len(datagram) < headerSize {
		return false
	}
	return d.readSets(e, domain{id: binary.BigEndian.Uint32(datagram[16:])}, datagram[headerSize:])
}

func (d *decoded) readIPFIX(e *exporter, datagram []byte) bool {
	const headerSize = 16
	size := int(binary.BigEndian.Uint16(datagram[2:]))
	end := min(size, len(datagram))
	if end < headerSize {
		return false
	}
	return d.readSets(e, domain{true, binary.BigEndian.Uint32(datagram[12:])}, datagram[headerSize:end]) && size == end
}

// readSets goes on past a damaged set if its length is sound.
func (d *decoded) readSets(e *exporter, in domain, b []byte) bool {
	sound := true
	for len(b) >= setHeaderSize {
		id, size := binary.BigEndian.Uint16(b), int(binary.BigEndian.Uint16(b[2:]))
		if size < setHeaderSize {
			break
		}
		end := min(size, len(b))
		set := bytes.NewBuffer(b[setHeaderSize:end])
		if id >= firstDataSet {
			sound = d.readData(e, templateKey{in, id}, set) && sound
		} else {
			sound = readTemplates(e, in, id, set) && sound
		}
		if e.trim() {
			d.skip(skipTemplates)
		}
		sound, b = sound && size == end, b[end:]
	}
	return sound && len(bytes.TrimLeft(b, "\x00")) == 0 // Some exporters pad.
}

func readTemplates(e *exporter, in domain, setID uint16, set *bytes.Buffer) bool {
	learn := func(id uint16, fields []netflow.Field, options bool) {
		// The rest are padding, or withdrawals, which do not apply over UDP.
		if t := newTemplate(fields, options); id >= firstDataSet && t.minSize > 0 {
			e.learnTemplate(templateKey{in, id}, t)
		}
	}
	switch setID {
	case setV9Templates, setIPFIXTemplates:
		version := uint16(9)
		if in.ipfix {
			version = 10
		}
		records, err := netflow.DecodeTemplateSet(version, set)
		for _, r := range records {
			learn(r.TemplateId, r.Fields, false)
		}
		return err == nil
	case setV9Options:
		records, err := netflow.DecodeNFv9OptionsTemplateSet(set)
		for _, r := range records {
			for i, scope := range r.Scopes { // These have a numbering of their own.
				r.Scopes[i].Type = 0
				if scope.Type == v9ScopeInterface {
					r.Scopes[i].Type = fieldInput
				}
			}
			learn(r.TemplateId, slices.Concat(r.Scopes, r.Options), true)
		}
		return err == nil
	case setIPFIXOptions:
		records, err := netflow.DecodeIPFIXOptionsTemplateSet(set)
		for _, r := range records {
			learn(r.TemplateId, slices.Concat(r.Scopes, r.Options), true)
		}
		return err == nil
	}
	return false
}

func (d *decoded) readData(e *exporter, key templateKey, set *bytes.Buffer) bool {
	t, known := e.templates[key]
	if !known {
		d.skip(skipNoTemplate)
		return true
	}
	for set.Len() >= t.minSize {
		switch r, ok := t.read(set); {
		case !ok:
			return false
		case t.options:
			e.learnRate(key.domain, r)
		default:
			d.add(flow{r.to, cmp.Or(r.octets, r.postOctets), e.rate(key.domain, r)})
		}
	}
	return true
}
