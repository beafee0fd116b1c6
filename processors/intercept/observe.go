package intercept

import (
	"net/netip"
	"slices"

	"github.com/needle-bgp/needle/internal/refdata"
	"github.com/needle-bgp/needle/internal/rib"
	"github.com/needle-bgp/needle/processors/tracker"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// maxStripped is how many routes that have lost their prepending are passed on with
// a traceroute.
const maxStripped = 64

type observer struct {
	table   *rib.Table
	publish func(*schemas.Origins)
	// fed has a row once the origins of the whole table have been published.
	fed   *stream.Table[string, *schemas.Origins]
	route rib.Route
}

// Observe returns the analysis that writes sightings and, for the live table,
// origins. The defaults hold until reference data is published.
func Observe(cfg Config, defaults refdata.Data) tracker.Reader {
	return func(t *stream.Task, table *rib.Table) {
		o := &observer{table: table, publish: stream.To(t, topics.Origins), fed: stream.NewTable[string, *schemas.Origins](t, "origins_fed")}
		if cfg.LiveTable {
			table.Observe(rib.Observer{Change: o.change})
		} else {
			t.Restored(func() {
				if o.fed.Len() > 0 {
					o.fed.Delete("")
				}
			})
		}
		data, sight := refdata.Follow(t, defaults, nil), stream.To(t, topics.Sightings)
		// An instant's updates come before its traceroutes, so those share a view.
		var view *schemas.Sighting
		var viewed stream.Time
		var destination string
		dropped := t.Drops("intercept_stripped")
		stream.On(t, topics.Traceroutes, func(trace *schemas.Traceroute) {
			if !cfg.enabled() || len(trace.Hops) == 0 {
				return
			}
			if cfg.LiveTable {
				o.feed()
			}
			if viewed != t.Now() || destination != trace.Destination {
				view, viewed, destination = o.view(parseAddr(trace.Destination), data.Relations != nil), t.Now(), trace.Destination
			}
			dropped.Add(len(view.Stripped) - maxStripped)
			stripped := view.Stripped[:min(len(view.Stripped), maxStripped)]
			sight(&schemas.Sighting{Traceroute: trace, Prefix: view.Prefix, Stripped: stripped})
		})
	}
}

// parseAddr is for text that a topic's check has passed.
func parseAddr(text string) netip.Addr {
	addr, _ := netip.ParseAddr(text)
	return addr
}

func (o *observer) view(addr netip.Addr, prepending bool) *schemas.Sighting {
	view := &schemas.Sighting{}
	if row, ok := o.table.Match(netip.PrefixFrom(addr, addr.BitLen())); ok {
		if view.Prefix = o.table.Prefix(row).String(); prepending {
			view.Stripped = o.stripped(row)
		}
	}
	return view
}

// feed publishes the routes that were there before the live table was turned on.
func (o *observer) feed() {
	if o.fed.Len() > 0 {
		return
	}
	o.fed.Put("", &schemas.Origins{})
	for row := range o.table.Rows() {
		if origins := o.origins(row, nil); origins != nil {
			o.send(row, origins)
		}
	}
}

func (o *observer) change(c *rib.Change) {
	o.feed()
	before, after := originOf(c.Router, c.Before), originOf(c.Router, c.After)
	if before == after || o.shared(c, before) && o.shared(c, after) {
		return
	}
	origins := o.origins(c.Row, c.Router)
	if after != 0 {
		origins = insert(origins, after)
	}
	o.send(c.Row, origins)
}

// shared reports that an origin stays whatever the changing router says.
func (o *observer) shared(c *rib.Change, origin uint32) bool {
	if origin == 0 {
		return true
	}
	for router, element := range o.table.Routes(c.Row) {
		if o.table.Decode(element, &o.route); router != c.Router && originOf(router, &o.route) == origin {
			return true
		}
	}
	return false
}

func (o *observer) origins(row rib.RowID, except *rib.Router) (origins []uint32) {
	for router, element := range o.table.Routes(row) {
		o.table.Decode(element, &o.route)
		if origin := originOf(router, &o.route); router != except && origin != 0 {
			origins = insert(origins, origin)
		}
	}
	return origins
}

func (o *observer) send(row rib.RowID, origins []uint32) {
	o.publish(&schemas.Origins{Prefixes: []*schemas.PrefixOrigins{{Prefix: o.table.Prefix(row).String(), Ases: origins}}})
}

// originOf is 0 for no route, and for an origin that an AS_SET hides.
func originOf(router *rib.Router, r *rib.Route) uint32 {
	switch {
	case !r.Exists():
		return 0
	case len(r.Path) == 0:
		return router.Info.GetAsn()
	}
	return r.Path.Origin()
}

// insert adds to a sorted set.
func insert(set []uint32, as uint32) []uint32 {
	if at, found := slices.BinarySearch(set, as); !found {
		return slices.Insert(set, at, as)
	}
	return set
}

// stripped finds routes with less of the origin's prepending than another route
// through the same neighbour has. The origin cannot have sent both, so an AS on
// the part that they do not share has cut it.
func (o *observer) stripped(row rib.RowID) (cut []*schemas.Path) {
	type padded struct {
		path   []uint32 // from the origin on, with no prepending
		copies int
	}
	var routes []padded
	most := 0
	for _, element := range o.table.Routes(row) {
		if o.table.Decode(element, &o.route); !o.route.Exists() {
			continue
		}
		r := padded{path: slices.Collect(o.route.Path.Sequence())}
		for slices.Reverse(r.path); r.copies < len(r.path) && r.path[r.copies] == r.path[0]; {
			r.copies++
		}
		r.path = slices.Compact(r.path)
		routes, most = append(routes, r), max(most, r.copies)
	}
	for _, r := range routes {
		if r.copies == most {
			continue
		}
		shared := 0
		for _, other := range routes {
			n := 0
			for other.copies > r.copies && n < min(len(r.path), len(other.path)) && r.path[n] == other.path[n] {
				n++
			}
			shared = max(shared, n)
		}
		if shared >= 2 && shared < len(r.path) {
			own := slices.Clone(r.path[shared:])
			slices.Reverse(own)
			cut = append(cut, &schemas.Path{Ases: own})
		}
	}
	slices.SortFunc(cut, func(a, b *schemas.Path) int { return slices.Compare(a.Ases, b.Ases) })
	return oneOfEachFirst(slices.CompactFunc(cut, func(a, b *schemas.Path) bool { return slices.Equal(a.Ases, b.Ases) }))
}

// oneOfEachFirst puts one route in front for each AS that routes end at. That AS is
// the first that can have cut the prepending, so the many routes through one such
// AS must not crowd out the only route through another.
func oneOfEachFirst(routes []*schemas.Path) []*schemas.Path {
	var first, others []*schemas.Path
	seen := map[uint32]bool{}
	for _, r := range routes {
		if as := r.Ases[len(r.Ases)-1]; seen[as] {
			others = append(others, r)
		} else {
			first, seen[as] = append(first, r), true
		}
	}
	return append(first, others...)
}
