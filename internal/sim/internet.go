package sim

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/refdata/asrel"
	"github.com/needle-bgp/needle/internal/refdata/pfx2as"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

const (
	// Period is the time from one round of traceroutes to the next.
	Period = 10 * time.Minute
	// A collector has up to maxMonitors peers, each with some customers.
	maxMonitors, monitorCustomers = 60, 10
)

var internetStart = stream.TimeOf(time.Date(2025, time.March, 4, 9, 0, 0, 0, time.UTC))

// Internet simulates routing between the ASes of a relationship graph, as a
// collector and some vantage points would see it. It is for one goroutine.
type Internet struct {
	*topology
	// Addresses maps the routers' addresses to their ASes. Targets are not in it.
	Addresses *pfx2as.Table

	seed               uint64
	vantages, monitors []node
	names              []string // of the vantages
	sessions           []*schemas.Session
	replies            [][]*schemas.Reply // by node
}

// NewInternet places vantage points in ASes drawn at random, and the collector's
// peers in transit ASes.
func NewInternet(g *asrel.Graph, vantages int, seed uint64) (*Internet, error) {
	n := &Internet{topology: newTopology(g), Addresses: &pfx2as.Table{}, seed: seed}
	if vantages < 1 || vantages > len(n.ases) {
		return nil, fmt.Errorf("cannot place %d vantage points in %d ASes", vantages, len(n.ases))
	}
	for i, at := range n.random(0).Perm(len(n.ases)) {
		if i < vantages {
			n.vantages, n.names = append(n.vantages, node(at)), append(n.names, fmt.Sprintf("vantage-%04d", i))
		}
		if len(n.monitors) < maxMonitors && len(n.customers[at]) >= min(monitorCustomers, 1+len(n.ases)/1000) {
			n.monitors = append(n.monitors, node(at))
		}
	}
	for _, as := range n.ases {
		n.Addresses.Set(netip.PrefixFrom(routerAddress(as), 64), as)
		n.replies = append(n.replies, []*schemas.Reply{{Address: routerAddress(as).String()}})
	}
	for _, m := range n.monitors {
		n.sessions = append(n.sessions, &schemas.Session{Source: "simulator", Peer: n.replies[m][0].Address, PeerAs: n.ases[m]})
	}
	return n, nil
}

// random returns one of the seed's streams, so that no run depends on another.
func (n *Internet) random(stream uint64) *rand.Rand { return rand.New(rand.NewPCG(n.seed, stream)) }

func (n *Internet) routing() *routing { return &routing{topology: n.topology} }

func routerAddress(as uint32) netip.Addr {
	b := [16]byte{0x20, 0x01, 0x0d, 0xb8, 15: 1}
	binary.BigEndian.PutUint32(b[4:], as)
	return netip.AddrFrom16(b)
}

// maxSites is how many /32s there are in 3fff::/20, which is for documentation.
const maxSites = 1 << 12

// site is a target with its prefix and a more-specific.
type site struct {
	prefix, specific netip.Prefix
	reply            []*schemas.Reply
}

func newSite(i int) site {
	addr := netip.AddrFrom16([16]byte{0x3f, 0xff, byte(i % maxSites >> 8), byte(i), 15: 1})
	return site{netip.PrefixFrom(addr, 32).Masked(), netip.PrefixFrom(addr, 48).Masked(), []*schemas.Reply{{Address: addr.String()}}}
}

func (s site) target() string { return s.reply[0].Address }

// Publish takes a record for an input topic. Times never decrease.
type Publish func(topic *stream.Log, at stream.Time, record proto.Message) error

// recorder publishes what is seen of an Internet, until the first error.
type recorder struct {
	*Internet
	publish Publish
	now     stream.Time
	err     error
}

func (r *recorder) send(topic *stream.Log, record proto.Message) {
	if r.err == nil {
		r.err = r.publish(topic, r.now, record)
	}
}

// dump frames the announcements of a baseline.
func (r *recorder) dump(announce func()) {
	r.now = internetStart
	for _, s := range r.sessions {
		r.send(topics.Updates.Log, &schemas.Update{Session: s, Kind: schemas.UpdateKind_UPDATE_KIND_SESSION})
		r.send(topics.Updates.Log, &schemas.Update{Session: s, Kind: schemas.UpdateKind_UPDATE_KIND_TABLE_START})
	}
	announce()
	for _, s := range r.sessions {
		r.send(topics.Updates.Log, &schemas.Update{Session: s, Kind: schemas.UpdateKind_UPDATE_KIND_TABLE_END})
	}
}

// collect returns each monitor's path. Without routes, they all have none.
func (n *Internet) collect(r *routing) [][]node {
	paths := make([][]node, len(n.monitors))
	for i := 0; r != nil && i < len(paths); i++ {
		paths[i] = r.path(n.monitors[i])
	}
	return paths
}

// announce sends the paths that have changed. With none before, they are a baseline.
func (r *recorder) announce(prefix netip.Prefix, before, after [][]node) {
	nlri := bgp.AppendPrefix(nil, prefix)
	for i, path := range after {
		u := &schemas.Update{Session: r.sessions[i], Family: schemas.Family_FAMILY_IPV6, Counted: before != nil}
		switch {
		case before == nil && path == nil, before != nil && slices.Equal(before[i], path):
			continue
		case before == nil:
			u.Kind = schemas.UpdateKind_UPDATE_KIND_TABLE_ROUTES
		}
		route := bgp.Route{NextHop: routerAddress(r.sessions[i].PeerAs)}
		for _, n := range path {
			route.Path = append(route.Path, r.ases[n])
		}
		if path == nil {
			u.Withdrawn = nlri
		} else {
			u.Announced, u.Attributes = nlri, route.Attrs()
		}
		r.send(topics.Updates.Log, u)
	}
}

// journey is what became of one vantage point's packets.
type journey struct {
	path    []node
	arrives bool
}

func (n *Internet) travel(f forwarding) []journey {
	journeys := make([]journey, len(n.vantages))
	for i, v := range n.vantages {
		journeys[i].path, journeys[i].arrives = f.walk(v)
	}
	return journeys
}

// trace sends a traceroute with a hop for each AS, and one for the target. Mute,
// which may be nil, says which routers fail to answer.
func (r *recorder) trace(s site, vantage int, j journey, mute func(node) bool) {
	hops := make([]schemas.Hop, len(j.path)+1)
	t := &schemas.Traceroute{
		Vantage: r.names[vantage], VantageAs: r.ases[r.vantages[vantage]], Destination: s.target(),
		Measured: int64(r.now), Reached: j.arrives, Hops: make([]*schemas.Hop, len(hops)),
	}
	for i := range hops {
		hops[i].Ttl, t.Hops[i] = uint32(i+1), &hops[i]
		if i < len(j.path) && (mute == nil || !mute(j.path[i])) {
			hops[i].Replies = r.replies[j.path[i]]
		} else if i == len(j.path) && j.arrives {
			hops[i].Replies = s.reply
		}
	}
	r.send(topics.Traceroutes.Log, t)
}
