package watchlist

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
)

// Write writes a list that both needle and BGPalerter read, sorted.
func Write(w io.Writer, entries []Entry, asRules []ASRule) error {
	_, err := w.Write(encode(entries, asRules))
	return err
}

// Encode returns text for [Parse]. Comments, order and spelling in the original
// make no difference to it.
func (l *List) Encode() []byte {
	if l == nil {
		return nil
	}
	var rules []ASRule
	for _, r := range l.ases {
		rules = append(rules, *r)
	}
	return encode(l.entries, rules)
}

func encode(entries []Entry, asRules []ASRule) []byte {
	var b []byte
	for _, e := range slices.SortedFunc(slices.Values(entries), func(a, b Entry) int { return a.Prefix.Compare(b.Prefix) }) {
		b = append(e.appendYAML(b), '\n')
	}
	if len(asRules) > 0 {
		b = append(b, "options:\n  monitorASns:\n"...)
	}
	for _, r := range slices.SortedFunc(slices.Values(asRules), func(a, b ASRule) int { return cmp.Compare(a.ASN, b.ASN) }) {
		b = fmt.Appendf(b, "    \"%d\":\n      group: %s\n", r.ASN, quote(cmp.Or(r.Group, DefaultGroup)))
		if r.Upstreams != nil {
			b = fmt.Appendf(b, "      upstreams: %s\n", flowList(r.Upstreams))
		}
		if r.Downstreams != nil {
			b = fmt.Appendf(b, "      downstreams: %s\n", flowList(r.Downstreams))
		}
	}
	return b
}

func (e *Entry) appendYAML(b []byte) []byte {
	b = fmt.Appendf(b, "%q:\n  description: %s\n  asn: %s\n  ignoreMorespecifics: %t\n  ignore: %t\n  group: %s\n",
		e.Prefix.Masked(), quote(e.Description), flowList(e.ASNs), e.IgnoreMorespecifics, e.Ignore, quote(cmp.Or(e.Group, DefaultGroup)))
	if e.excluded != 0 {
		b = append(b, "  excludeMonitors:\n"...)
	}
	for i, name := range monitorNames {
		if !e.Monitors(1 << i) {
			b = fmt.Appendf(b, "    - %s\n", name)
		}
	}
	if len(e.rules) > 0 {
		b = append(b, "  path:\n"...)
	}
	for _, r := range e.rules {
		b = fmt.Appendf(b, "    - matchDescription: %s\n", quote(r.description))
		if r.match != nil {
			b = fmt.Appendf(b, "      match: %s\n", quote(r.match.source))
		}
		if r.notMatch != nil {
			b = fmt.Appendf(b, "      notMatch: %s\n", quote(r.notMatch.source))
		}
		if r.minLength > 0 {
			b = fmt.Appendf(b, "      minLength: %d\n", r.minLength)
		}
		if r.maxLength > 0 {
			b = fmt.Appendf(b, "      maxLength: %d\n", r.maxLength)
		}
	}
	return b
}

// quote relies on every escape that Go writes for valid UTF-8 meaning the same
// in YAML.
func quote(s string) string { return strconv.Quote(strings.ToValidUTF8(s, "?")) }

func flowList(asns []uint32) string { return strings.ReplaceAll(fmt.Sprint(asns), " ", ", ") }
