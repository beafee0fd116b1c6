package rislive

import (
	"net/netip"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
)

// request is a frame from client to server.
type request struct {
	Type string        `json:"type"`
	Data *subscription `json:"data,omitempty"`
}

type subscription struct {
	Type         string       `json:"type"`
	Host         string       `json:"host,omitempty"`
	Peer         netip.Addr   `json:"peer,omitzero"`
	Prefix       netip.Prefix `json:"prefix,omitzero"`
	MoreSpecific *bool        `json:"moreSpecific,omitempty"`
	LessSpecific *bool        `json:"lessSpecific,omitempty"`
	Path         string       `json:"path,omitempty"`
	Options      struct {
		IncludeRaw bool `json:"includeRaw"`
	} `json:"socketOptions"`
}

// subscriptions asks for peers' states on their own, because those have no
// prefix or path and so pass no such filter.
//
// It is not known which name of that type the server's filter goes by, so both are
// asked for. The undocumented one comes last, in case the server refuses it.
func (c Config) subscriptions() []subscription {
	var all, undocumented []subscription
	for _, host := range orAny(c.Hosts) {
		for _, peer := range orAny(c.Peers) {
			s := subscription{Type: typePeerState, Host: shortName(host), Peer: peer}
			s.Options.IncludeRaw = true
			all = append(all, s)
			s.Type = typeState
			undocumented = append(undocumented, s)
			s.Type, s.Path = typeUpdate, c.Path
			for _, prefix := range orAny(c.Prefixes) {
				if prefix.IsValid() {
					s.Prefix, s.MoreSpecific, s.LessSpecific = prefix.Masked(), &c.MoreSpecific, &c.LessSpecific
				}
				all = append(all, s)
			}
		}
	}
	return append(all, undocumented...)
}

// orAny stands in for an empty filter with the zero value, which is not sent.
func orAny[T comparable](values []T) []T {
	if len(values) == 0 {
		return make([]T, 1)
	}
	return values
}

// prefixFilter repeats the server's. The server sends a whole UPDATE if one of
// its prefixes matches, and the others must not be kept: their next change
// would never be heard of.
type prefixFilter struct {
	exact, covering map[netip.Prefix]bool
}

func (c Config) prefixFilter() prefixFilter {
	f := prefixFilter{map[netip.Prefix]bool{}, map[netip.Prefix]bool{}}
	for _, p := range c.Prefixes {
		f.exact[p.Masked()] = true
		if c.MoreSpecific {
			f.covering[p.Masked()] = true
		}
		for bits := 0; c.LessSpecific && bits < p.Bits(); bits++ {
			f.exact[netip.PrefixFrom(p.Addr(), bits).Masked()] = true
		}
	}
	return f
}

// keep returns a copy of the prefixes that pass.
func (f prefixFilter) keep(list bgp.NLRI) (kept []byte) {
	for p := range list.All() {
		if f.passes(p) {
			kept = bgp.AppendPrefix(kept, p)
		}
	}
	return kept
}

func (f prefixFilter) passes(p netip.Prefix) bool {
	if len(f.exact) == 0 || f.exact[p] {
		return true
	}
	for bits := range p.Bits() {
		if f.covering[netip.PrefixFrom(p.Addr(), bits).Masked()] {
			return true
		}
	}
	return false
}
