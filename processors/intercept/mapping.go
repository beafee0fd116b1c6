package intercept

import (
	"net/netip"
	"slices"

	"github.com/needle-bgp/needle/internal/base/varint"
	"github.com/needle-bgp/needle/internal/refdata/pfx2as"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// silent stands in an AS path for a hop that did not answer.
const silent = 0

// mapper turns traceroutes into AS paths.
type mapper struct {
	cfg  Config
	live pfx2as.Table
	// dirty is nil unless the task is durable.
	dirty map[netip.Prefix]struct{}
}

func newMapper(t *stream.Task, cfg Config) *mapper {
	m := &mapper{cfg: cfg}
	if t.Durable() {
		m.dirty = map[netip.Prefix]struct{}{}
	}
	t.Keep("origins", m)
	stream.On(t, topics.Origins, func(o *schemas.Origins) {
		for _, p := range o.Prefixes {
			if prefix, err := netip.ParsePrefix(p.Prefix); err == nil {
				if m.live.Set(prefix, p.Ases...); m.dirty != nil {
					m.dirty[prefix] = struct{}{}
				}
			}
		}
	})
	return m
}

func (m *mapper) lookup(addr netip.Addr) (netip.Prefix, []uint32) {
	prefix, origins := m.cfg.Addresses.Lookup(addr)
	if origins == nil && m.cfg.LiveTable {
		return m.live.Lookup(addr)
	}
	return prefix, origins
}

var sharedSpace = netip.MustParsePrefix("100.64.0.0/10")

func isPrivate(addr netip.Addr) bool {
	return addr.IsPrivate() || !addr.IsGlobalUnicast() || sharedSpace.Contains(addr)
}

// path returns the ASes that a traceroute crossed. Hops in the destination's
// prefix are its owner's, whoever announces it now. Hops that say nothing of an
// AS are left out: those at exchanges, those that nobody announces and, unless
// the destination is private too, private ones.
func (m *mapper) path(t *schemas.Traceroute, owner uint32) []uint32 {
	destination := parseAddr(t.Destination)
	home, _ := m.lookup(destination)
	inside := isPrivate(destination)
	last := t.VantageAs
	asOf := func(text string) uint32 {
		addr := parseAddr(text)
		if !inside && isPrivate(addr) || m.cfg.Exchanges.Contains(addr) {
			return 0
		}
		switch prefix, origins := m.lookup(addr); {
		case origins == nil:
			return 0
		case prefix == home && owner != 0:
			return owner
		case slices.Contains(origins, last):
			return last
		default:
			return origins[0]
		}
	}
	if last == 0 && t.Source != "" {
		last = asOf(t.Source)
	}
	path := make([]uint32, 0, len(t.Hops)+1)
	if last != 0 {
		path = append(path, last)
	}
	var ttl, gap uint32
	for _, hop := range t.Hops {
		gap, ttl = gap+hop.Ttl-ttl-1, hop.Ttl
		if len(hop.Replies) == 0 {
			gap++
		}
		var as uint32
		for i := 0; as == 0 && i < len(hop.Replies); i++ {
			as = asOf(hop.Replies[i].Address)
		}
		if as == 0 {
			continue
		}
		if as != last {
			path = append(withGap(path, gap), as)
		}
		last, gap = as, 0
	}
	if last == owner {
		return path
	}
	return withGap(path, gap)
}

func withGap(path []uint32, hops uint32) []uint32 {
	const longest = 8 // no stretch of silence hides more ASes
	return append(path, make([]uint32, min(hops, longest))...)
}

// Save stores a key for each prefix of the live table.
func (m *mapper) Save(put func(string, []byte)) {
	for prefix := range m.dirty {
		var w varint.Writer
		for _, as := range m.live.Get(prefix) {
			w = w.Uint(uint64(as))
		}
		put(prefix.String(), w)
	}
	if len(m.dirty) > 0 {
		m.dirty = map[netip.Prefix]struct{}{} // a map that once was huge is slow to clear
	}
}

// Load takes back what Save wrote.
func (m *mapper) Load(key string, value []byte) error {
	prefix, err := netip.ParsePrefix(key)
	if err != nil {
		return err
	}
	var origins []uint32
	r := varint.NewReader(value)
	for r.More() {
		origins = append(origins, uint32(r.Uint()))
	}
	m.live.Set(prefix, origins...)
	return r.Err()
}
