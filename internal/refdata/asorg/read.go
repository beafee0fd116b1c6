package asorg

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/refdata/datafile"
)

const (
	// maxFile keeps the encoded form within one snapshot.
	maxFile = 128 << 20
	// maxRecords is for ASes and organisations together.
	maxRecords = 2 << 20
	// maxText is the most bytes in a name or an ID.
	maxText = 1000
)

// Read loads a file in JSON lines or in the form with | between fields. It may be
// compressed. Of two lines for one AS or one organisation, the later holds.
func Read(path string) (*Registry, error) {
	return datafile.Read(path, maxFile, func(r io.Reader) (*Registry, error) { return parse(r, maxRecords) })
}

// record is one line of either form. It describes an organisation, or else gives
// the ID of an AS's organisation.
type record struct {
	isAS bool
	as   string
	org  Org
}

type parser struct {
	byID    map[string]*Org
	byAS    map[uint32]*Org
	columns []string // from the latest "# format:" line
}

func parse(r io.Reader, limit int) (*Registry, error) {
	p := parser{byID: map[string]*Org{}, byAS: map[uint32]*Org{}}
	err := datafile.Lines(r, func(line string) error {
		if err := p.take(line); err != nil || len(p.byID)+len(p.byAS) <= limit {
			return err
		}
		return fmt.Errorf("over the limit of %d ASes and organisations", limit)
	})
	if err != nil {
		return nil, err
	}
	if len(p.byAS) == 0 {
		return nil, errors.New("the file gives no AS an organisation; want one of CAIDA's as-org2info files")
	}
	return New(p.byAS), nil
}

func (p *parser) take(line string) (err error) {
	if !utf8.ValidString(line) {
		return fmt.Errorf("%.60q is not UTF-8; save the file as UTF-8", line)
	}
	var r record
	switch line = strings.TrimSpace(line); {
	case strings.Trim(line, "|") == "":
		return nil
	case line[0] == '#':
		return p.readComment(line[1:])
	case line[0] == '{':
		r, err = parseJSON(line)
	default:
		r, err = p.parseFields(line)
	}
	if err != nil {
		return err
	}
	return p.add(r)
}

// readComment notes the columns that a comment announces. They differ between the
// two sections of a file, and between years.
func (p *parser) readComment(text string) error {
	format, found := strings.CutPrefix(strings.ToLower(strings.Join(strings.Fields(text), "")), "format:")
	if !found {
		return nil
	}
	if p.columns = strings.Split(strings.TrimRight(format, "|"), "|"); !slices.Contains(p.columns, "org_id") {
		return fmt.Errorf("the format %.60q has no column org_id; want names with | between them", format)
	}
	return nil
}

func (p *parser) parseFields(line string) (record, error) {
	if p.columns == nil {
		return record{}, fmt.Errorf(`%.60q is not a JSON object, and no "# format:" line has named its columns; want one of CAIDA's as-org2info files`, line)
	}
	fields := strings.Split(line, "|")
	for len(fields) > len(p.columns) && fields[len(fields)-1] == "" {
		fields = fields[:len(fields)-1]
	}
	// Nothing is quoted, so fields to spare are the pieces of a name with | in it.
	name := max(slices.Index(p.columns, "org_name"), slices.Index(p.columns, "aut_name"))
	if spare := len(fields) - len(p.columns); spare > 0 && name >= 0 {
		fields = slices.Replace(fields, name, name+spare+1, strings.Join(fields[name:name+spare+1], "|"))
	}
	if len(fields) != len(p.columns) {
		return record{}, fmt.Errorf("%.60q has %d fields; want %.100s", line, len(fields), strings.Join(p.columns, "|"))
	}
	var r record
	for i, column := range p.columns {
		switch column {
		case "aut":
			r.isAS, r.as = true, fields[i]
		case "org_id":
			r.org.ID = fields[i]
		case "org_name":
			r.org.Name = fields[i]
		case "country":
			r.org.Country = fields[i]
		}
	}
	return r, nil
}

func parseJSON(line string) (record, error) {
	var row struct {
		ASN                           json.RawMessage // a string or a number
		OrganizationID, Name, Country string
	}
	if err := json.Unmarshal([]byte(line), &row); err != nil {
		return record{}, fmt.Errorf("want one JSON object on each line: %w", err)
	}
	org := Org{ID: row.OrganizationID, Name: row.Name, Country: row.Country}
	return record{isAS: row.ASN != nil && string(row.ASN) != "null", as: strings.Trim(string(row.ASN), `"`), org: org}, nil
}

func (p *parser) add(r record) error {
	id, name := tidy(r.org.ID), tidy(r.org.Name)
	if max(len(id), len(name)) > maxText {
		return fmt.Errorf("a name or an ID is over the limit of %d bytes", maxText)
	}
	if !r.isAS {
		if id == "" {
			return errors.New("the line has neither an AS nor the ID of an organisation")
		}
		org := p.org(id)
		org.Name, org.Country = name, countryCode(r.org.Country)
		return nil
	}
	as, err := bgp.ParseAS(strings.TrimSpace(r.as))
	if err != nil {
		return fmt.Errorf("%.60q is not an AS number", r.as)
	}
	if id != "" { // ASes whose holders are unknown must not become siblings.
		p.byAS[as] = p.org(id)
	}
	return nil
}

// org returns the organisation with an ID, which a later line may describe.
func (p *parser) org(id string) *Org {
	if p.byID[id] == nil {
		p.byID[id] = &Org{ID: id}
	}
	return p.byID[id]
}

// tidy returns a copy of some text on one line, with single spaces.
func tidy(text string) string {
	words := strings.FieldsFunc(text, func(c rune) bool { return unicode.IsSpace(c) || unicode.IsControl(c) })
	return strings.Clone(strings.Join(words, " "))
}

// countryCode returns "" for all but a code of two letters, and for ZZ, which
// stands for an unknown country.
func countryCode(text string) string {
	code := strings.ToUpper(tidy(text))
	if len(code) != 2 || code == "ZZ" || strings.ContainsFunc(code, func(c rune) bool { return c < 'A' || c > 'Z' }) {
		return ""
	}
	return code
}
