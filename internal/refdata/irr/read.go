package irr

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/netip"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/refdata/datafile"
)

const (
	// maxFile leaves room for a registry's whole database, with every class.
	maxFile = 16 << 30
	// maxObjects is for all dumps together. So many still fit in one snapshot.
	maxObjects = 16 << 20
	// maxValue is far longer than any prefix or AS number.
	maxValue = 256
)

// Skipped counts the route objects of one dump that could not be read.
type Skipped struct {
	Path  string
	Count int
	// First gives the line and the fault of the first of them.
	First error
}

// Read loads the route and route6 objects of RPSL dumps, which may be compressed.
// Real dumps have faulty objects, so it skips those, and returns a count for each
// dump that has any. A dump with no good object is an error.
func Read(paths ...string) (*Set, []Skipped, error) {
	set := newSet()
	var all []Skipped
	for _, path := range paths {
		skipped, err := datafile.Read(path, maxFile, func(r io.Reader) (*Skipped, error) { return parse(r, set, maxObjects) })
		if err != nil {
			return nil, nil, err
		}
		if skipped.Count > 0 {
			skipped.Path = path
			all = append(all, *skipped)
		}
	}
	set.v4.compact()
	set.v6.compact()
	return set, all, nil
}

// parse adds the objects of a dump to a set, up to limit in all, and leaves the set
// unsorted.
func parse(r io.Reader, set *Set, limit int) (*Skipped, error) {
	p, before := parser{set: set, limit: limit}, set.Len()
	if err := datafile.RawLines(r, p.take); err != nil {
		return nil, err
	}
	switch err := p.endObject(); {
	case err != nil:
		return nil, err
	case set.Len() > before:
		return &p.skipped, nil
	case p.skipped.Count > 0:
		return nil, fmt.Errorf("no route object can be read: %w", p.skipped.First)
	}
	return nil, errors.New(`the file has no route objects; want RPSL, with lines that start with "route:" or "route6:"`)
}

// parser follows RFC 2622, section 2. It looks only at attributes that are ASCII,
// so the encoding of the rest, which is often Latin-1, does not matter.
type parser struct {
	set     *Set
	limit   int
	skipped Skipped

	object object
	// value is what a continuation line adds to, or nil in an attribute of no use.
	value *[]byte
}

// object is a route object as far as it has been read.
type object struct {
	line           int // where it starts, or 0 outside a route object
	isRoute6       bool
	origins        int
	prefix, origin []byte
}

func (p *parser) take(number int, line []byte) (err error) {
	if len(line) == 0 {
		return p.endObject()
	}
	switch line[0] {
	case '#', '%': // Whois servers start their own remarks with %.
		return nil
	case ' ', '\t', '+':
		p.extend(line[1:])
		return nil
	}
	name, value, _ := bytes.Cut(line, []byte(":"))
	name = bytes.TrimSpace(name)
	switch isRoute6 := bytes.EqualFold(name, []byte("route6")); {
	case isRoute6 || bytes.EqualFold(name, []byte("route")):
		// No other class has these attributes, so a missing blank line does no harm.
		err = p.endObject()
		p.object.line, p.object.isRoute6, p.value = number, isRoute6, &p.object.prefix
	case p.object.line > 0 && bytes.EqualFold(name, []byte("origin")):
		p.object.origins++
		p.value = &p.object.origin
	default:
		p.value = nil
	}
	p.extend(value)
	return err
}

// extend adds the text of one line to the value being read.
func (p *parser) extend(text []byte) {
	if p.value == nil || len(*p.value) > maxValue {
		return
	}
	text, _, _ = bytes.Cut(text, []byte("#"))
	if text = bytes.TrimSpace(text); len(text) > 0 && len(*p.value) > 0 {
		*p.value = append(*p.value, ' ')
	}
	*p.value = append(*p.value, text...)
}

func (p *parser) endObject() error {
	o := p.object
	p.object, p.value = object{prefix: o.prefix[:0], origin: o.origin[:0]}, nil
	if o.line == 0 {
		return nil
	}
	switch prefix, origin, err := o.route(); {
	case err != nil:
		if p.skipped.Count == 0 {
			p.skipped.First = fmt.Errorf("line %d: %w", o.line, err)
		}
		p.skipped.Count++
	case p.set.Len() == p.limit:
		return fmt.Errorf("the dumps are over the limit of %d route objects", p.limit)
	default:
		r := p.set.family(prefix)
		r.data = appendRow(r.data, prefix, origin)
	}
	return nil
}

func (o object) route() (prefix netip.Prefix, origin uint32, err error) {
	family := "IPv4"
	if o.isRoute6 {
		family = "IPv6"
	}
	switch prefix, err = netip.ParsePrefix(string(o.prefix)); {
	case err != nil || prefix.Addr().Is6() != o.isRoute6:
		return prefix, 0, fmt.Errorf("%.60q is not an %s prefix", o.prefix, family)
	case prefix != prefix.Masked():
		return prefix, 0, fmt.Errorf("%v has host bits set", prefix)
	case o.origins != 1:
		return prefix, 0, fmt.Errorf("%v has %d origin attributes; want one", prefix, o.origins)
	}
	if origin, err = bgp.ParseAS(string(o.origin)); err != nil {
		return prefix, 0, fmt.Errorf("the origin of %v is %.60q; want an AS number, such as AS64500", prefix, o.origin)
	}
	return prefix, origin, nil
}
