package pipeline_test

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// world is a test's input, in terms that the model can read without decoding.
type world struct {
	border      bool
	peers       []peer
	steps       []step
	bytes       map[netip.Prefix]uint64 // nil to weigh by count
	minTable    int
	significant float64
}

type peer struct {
	addr, id netip.Addr
	as       uint32
	addPath  bool
}

type stepKind int

const (
	message stepKind = iota
	dump
	feedDown
	feedUp
	endOfRIB
)

type step struct {
	at                   stream.Time
	peer                 int
	kind                 stepKind
	family               schemas.Family
	withdrawn, announced []path
	route                route
}

type path struct {
	prefix netip.Prefix
	id     uint32
}

// route leaves out the attributes that are zero. The zero route is no route.
type route struct {
	path                 [4]uint32
	hop                  netip.Addr
	origin               uint8
	med, pref, community uint32
}

func (r route) exists() bool { return r.hop.IsValid() }

func (r route) ases() []uint32 {
	return slices.DeleteFunc(r.path[:], func(as uint32) bool { return as == 0 })
}

func (r route) encode(family schemas.Family) []byte {
	out := bgp.Route{Path: r.ases(), NextHop: r.hop, Origin: r.origin}
	if family == ipv6 {
		out.NextHop = netip.AddrFrom16(r.hop.As16())
	}
	if r.med != 0 {
		out.MED = &r.med
	}
	if r.pref != 0 {
		out.LocalPref = &r.pref
	}
	if r.community != 0 {
		out.Communities = []uint32{r.community}
	}
	return out.Attrs()
}

const (
	ipv4, ipv6 = schemas.Family_FAMILY_IPV4, schemas.Family_FAMILY_IPV6
	ownAS      = 64500
)

var families = []schemas.Family{ipv4, ipv6}

func familyOf(p netip.Prefix) schemas.Family { return schemas.Family(bgp.FamilyOf(p.Addr())) }

func newWorld(peers int, border bool) *world {
	defaults := config.Default().Clusters
	w := &world{border: border, minTable: int(defaults.MinTable), significant: defaults.Significant}
	for i := range byte(peers) {
		p := peer{addr: netip.AddrFrom4([4]byte{192, 0, 2, i + 1}), id: netip.AddrFrom4([4]byte{198, 18, 0, i + 1}), as: ownAS}
		if !border {
			p.as += 1 + uint32(i)
		}
		w.peers = append(w.peers, p)
	}
	return w
}

func (w *world) config() config.Config {
	cfg := config.Default()
	cfg.Clusters.MinTable, cfg.Clusters.Significant = int64(w.minTable), w.significant
	return cfg
}

// records returns what ingest would publish.
func (w *world) records() []scenario.Record {
	var out []scenario.Record
	if w.bytes != nil {
		table := &schemas.Traffic{Basis: schemas.Basis_BASIS_FILE, Table: "test"}
		for p, n := range w.bytes {
			table.Volumes = append(table.Volumes, &schemas.Volume{Prefix: p.String(), Bytes: n})
		}
		out = append(out, scenario.Record{Topic: topics.Traffic.Log, At: scenario.Epoch, Value: table})
	}
	var sessions []*schemas.Session
	for _, p := range w.peers {
		s := &schemas.Session{Source: "test", Peer: p.addr.String(), PeerId: p.id.String(), PeerAs: p.as, LocalAs: ownAS}
		sessions = append(sessions, s)
		out = append(out, scenario.Record{Topic: topics.Updates.Log, At: scenario.Epoch, Value: &schemas.Update{Session: s, Kind: schemas.UpdateKind_UPDATE_KIND_SESSION}})
	}
	for _, s := range w.steps {
		for _, u := range s.updates(w.peers[s.peer].addPath) {
			u.Session = sessions[s.peer]
			out = append(out, scenario.Record{Topic: topics.Updates.Log, At: s.at, Value: u})
		}
	}
	return out
}

func (s step) updates(addPath bool) []*schemas.Update {
	nlri := func(paths []path) (data []byte) {
		for _, p := range paths {
			if addPath {
				data = binary.BigEndian.AppendUint32(data, p.id)
			}
			data = bgp.AppendPrefix(data, p.prefix)
		}
		return data
	}
	routes := &schemas.Update{Family: s.family, AddPath: addPath, Withdrawn: nlri(s.withdrawn), Announced: nlri(s.announced), Counted: s.kind == message}
	if routes.Announced != nil {
		routes.Attributes = s.route.encode(s.family)
	}
	switch s.kind {
	case dump:
		routes.Kind = schemas.UpdateKind_UPDATE_KIND_TABLE_ROUTES
		return []*schemas.Update{
			{Kind: schemas.UpdateKind_UPDATE_KIND_TABLE_START, Family: s.family},
			routes,
			{Kind: schemas.UpdateKind_UPDATE_KIND_TABLE_END, Family: s.family},
		}
	case feedDown:
		return []*schemas.Update{{Kind: schemas.UpdateKind_UPDATE_KIND_FEED_DOWN}}
	case feedUp:
		return []*schemas.Update{{Kind: schemas.UpdateKind_UPDATE_KIND_FEED_UP}}
	case endOfRIB:
		return []*schemas.Update{{Kind: schemas.UpdateKind_UPDATE_KIND_END_OF_RIB, Family: s.family}}
	default:
		return []*schemas.Update{routes}
	}
}

// nested holds prefixes that cover each other, within and across partitions.
var nested = map[schemas.Family][]string{
	ipv4: {"10.1.2.0/24", "10.0.0.0/8", "10.1.0.0/16", "10.2.0.0/15", "10.3.4.0/24", "10.77.0.0/17", "0.0.0.0/0", "172.16.0.0/12", "203.0.113.7/32"},
	ipv6: {"2001:db8:1::/48", "2001:d00::/24", "2001:db8::/32", "::/0", "2001:dff::/33", "3fff::1/128"},
}

// gaps add up to every window exactly, and miss each by a microsecond.
var gaps = [][]time.Duration{
	{0, 0, 0, 10 * time.Second, 10 * time.Second, 20 * time.Second, 30 * time.Second, time.Minute},
	{0, 0, time.Microsecond, 10 * time.Second, time.Minute, 70*time.Second - time.Microsecond, 70 * time.Second, 70 * time.Second},
	{0, 0, 0, 0, time.Microsecond, time.Minute, 70 * time.Second, 5 * time.Minute, 10 * time.Minute, 15*time.Minute - time.Microsecond, 15 * time.Minute},
}

func randomWorld(seed uint64) *world {
	d := scenario.NewDice(seed)
	w := newWorld(1+d.IntN(4), d.OneIn(2))
	w.minTable, w.significant = scenario.Pick(d, 1, 8, w.minTable), scenario.Pick(d, 0.01, 0.25)
	if d.OneIn(3) {
		w.bytes = map[netip.Prefix]uint64{}
		for _, text := range slices.Concat(nested[ipv4][1:], nested[ipv6]) {
			w.bytes[netip.MustParsePrefix(text)] = 1 + d.Uint64N(1000)
		}
	}
	var routes [][]route // few for each peer, so that they recur
	for i := range w.peers {
		w.peers[i].addPath = d.OneIn(4)
		routes = append(routes, w.randomRoutes(d, w.peers[i]))
	}
	pace, variety, at := scenario.Pick(d, gaps...), 1+d.IntN(9), scenario.Epoch
	paths := func(s step, most int) (out []path) {
		for range d.IntN(most + 1) {
			p := path{prefix: netip.MustParsePrefix(scenario.Pick(d, nested[s.family][:min(variety, len(nested[s.family]))]...))}
			if w.peers[s.peer].addPath {
				p.id = d.Uint32N(3)
			}
			out = append(out, p)
		}
		return out
	}
	sessionOdds := scenario.Pick(d, 6, 30, 1000)
	for len(w.steps) < 200 {
		s := step{at: at, peer: d.IntN(len(w.peers)), family: scenario.Pick(d, ipv4, ipv4, ipv6)}
		s.route = scenario.Pick(d, routes[s.peer]...)
		switch {
		case d.OneIn(sessionOdds):
			s.kind, s.announced = scenario.Pick(d, dump, feedDown, feedUp, feedUp, endOfRIB), paths(s, 6)
		case d.OneIn(3):
			s.withdrawn = paths(s, 4)
		default:
			s.withdrawn, s.announced = paths(s, 1), paths(s, 3)
		}
		if s.kind != message || len(s.withdrawn)+len(s.announced) > 0 {
			w.steps, at = append(w.steps, s), at.Add(scenario.Pick(d, pace...))
		}
	}
	return w
}

// randomRoutes returns routes of which each differs from the last in one respect.
func (w *world) randomRoutes(d scenario.Dice, p peer) []route {
	r := route{path: [4]uint32{p.as, 64510, 64520}, hop: p.addr}
	var routes []route
	for range 2 + d.IntN(8) {
		switch d.IntN(8) {
		case 0, 1:
			r.path = scenario.Pick(d, [][4]uint32{{p.as, 64510, 64520}, {p.as, 64511, 64520}, {p.as, p.as, 64510, 64520}, {64510, 64512, 64520}, {64511, 64520}, {p.as}}...)
		case 2, 3:
			other := scenario.Pick(d, w.peers...)
			r.hop = scenario.Pick(d, other.addr, other.id, netip.MustParseAddr("198.51.100.1"), netip.MustParseAddr("198.51.100.2"))
		case 4:
			r.med = d.Uint32N(3)
		case 5:
			r.pref = scenario.Pick[uint32](d, 0, 90, 100, 110)
		case 6:
			r.origin = uint8(d.IntN(3))
		default:
			r.community = d.Uint32N(2)
		}
		routes = append(routes, r)
	}
	return routes
}
