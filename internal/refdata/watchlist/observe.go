package watchlist

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/schemas"
)

// Observer drafts a list from the routes that some ASes originate.
type Observer struct {
	ases   []uint32
	routes map[netip.Prefix]map[string]ending // by session
}

type ending struct{ upstream, origin uint32 }

// NewObserver looks out for the given origins.
func NewObserver(ases []uint32) *Observer {
	return &Observer{ases: ases, routes: map[netip.Prefix]map[string]ending{}}
}

// Add takes the next update.
func (o *Observer) Add(u *schemas.Update) {
	list := bgp.NLRI{Family: bgp.Family(u.Family), AddPath: u.AddPath, Data: u.Withdrawn}
	for prefix := range list.All() {
		o.forget(prefix, u.Session)
	}
	path := bgp.Attrs(u.Attributes).Path()
	e := ending{origin: path.Origin()}
	ours := slices.Contains(o.ases, e.origin)
	for as := range path.Sequence() {
		if !ours || as == e.origin {
			break
		}
		e.upstream = as
	}
	list.Data = u.Announced
	for prefix := range list.All() {
		if !ours {
			o.forget(prefix, u.Session)
			continue
		}
		if o.routes[prefix] == nil {
			o.routes[prefix] = map[string]ending{}
		}
		o.routes[prefix][u.Session.Key()] = e
	}
}

func (o *Observer) forget(prefix netip.Prefix, s *schemas.Session) {
	if sessions := o.routes[prefix]; sessions != nil {
		delete(sessions, s.Key())
	}
}

// List returns the prefixes that are still announced, and each AS with the
// neighbours that its routes were seen through.
func (o *Observer) List() (entries []Entry, rules []ASRule) {
	upstreams := map[uint32]map[uint32]bool{}
	for prefix, sessions := range o.routes {
		origins := map[uint32]bool{}
		for _, e := range sessions {
			origins[e.origin] = true
			if upstreams[e.origin] == nil {
				upstreams[e.origin] = map[uint32]bool{}
			}
			if e.upstream != 0 {
				upstreams[e.origin][e.upstream] = true
			}
		}
		if len(origins) > 0 {
			asns := slices.Sorted(maps.Keys(origins))
			entries = append(entries, Entry{Prefix: prefix, ASNs: asns, Description: fmt.Sprint("Announced by AS", asns[0])})
		}
	}
	for as, seen := range upstreams {
		rules = append(rules, ASRule{ASN: as, Upstreams: slices.Sorted(maps.Keys(seen))})
	}
	return entries, rules
}
