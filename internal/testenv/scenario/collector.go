package scenario

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/schemas"
)

// Collector is a story of what a route collector hears over IPv4. Its vantage
// points are 192.0.2.1 in AS65001, 192.0.2.2 in AS65002, and so on.
type Collector struct {
	*Story
	sessions []*schemas.Session
}

// NewCollector returns a collector whose sessions are up and have no routes.
func NewCollector(tb testing.TB, vantagePoints int) *Collector {
	c := &Collector{Story: newStory(tb)}
	c.Grow(vantagePoints)
	return c
}

// Grow brings up some more vantage points.
func (c *Collector) Grow(vantagePoints int) {
	for range vantagePoints {
		i := len(c.sessions)
		c.sessions = append(c.sessions, &schemas.Session{Source: "collector", Peer: fmt.Sprint("192.0.2.", i+1), PeerAs: uint32(65001 + i), LocalAs: 64999})
		c.At(i).Signal(schemas.UpdateKind_UPDATE_KIND_SESSION)
	}
}

// VantagePoints is some of a collector's sessions, which all do the same thing.
type VantagePoints struct {
	story    *Story
	sessions []*schemas.Session
}

// All selects every vantage point.
func (c *Collector) All() VantagePoints { return c.First(len(c.sessions)) }

// First selects the first n vantage points.
func (c *Collector) First(n int) VantagePoints { return VantagePoints{c.Story, c.sessions[:n]} }

// At selects one vantage point, counting from zero.
func (c *Collector) At(i int) VantagePoints { return VantagePoints{c.Story, c.sessions[i : i+1]} }

// Announce sends a route to one prefix. The path leaves out the vantage point's own AS.
func (v VantagePoints) Announce(prefix string, path ...uint32) {
	v.AnnounceAll(Path(path...).To(netip.MustParsePrefix(prefix)))
}

// AnnounceAll sends one UPDATE message for each set of routes.
func (v VantagePoints) AnnounceAll(routes ...Routes) {
	for _, s := range v.sessions {
		v.send(s, schemas.UpdateKind_UPDATE_KIND_ROUTES, routes)
	}
}

// Withdraw takes one prefix back.
func (v VantagePoints) Withdraw(prefix string) { v.WithdrawAll(netip.MustParsePrefix(prefix)) }

// WithdrawAll takes prefixes back in one UPDATE message.
func (v VantagePoints) WithdrawAll(prefixes ...netip.Prefix) {
	for _, s := range v.sessions {
		v.story.Update(&schemas.Update{Session: s, Family: schemas.Family_FAMILY_IPV4, Counted: true, Withdrawn: nlri(prefixes)})
	}
}

// Dump sends a table dump, which is a baseline and no routing change.
func (v VantagePoints) Dump(routes ...Routes) {
	for _, s := range v.sessions {
		v.signal(s, schemas.UpdateKind_UPDATE_KIND_TABLE_START)
		v.send(s, schemas.UpdateKind_UPDATE_KIND_TABLE_ROUTES, routes)
		v.signal(s, schemas.UpdateKind_UPDATE_KIND_TABLE_END)
	}
}

// Load adds routes to the baseline, as if they had been in the table dump.
func (v VantagePoints) Load(routes ...Routes) {
	for _, s := range v.sessions {
		v.send(s, schemas.UpdateKind_UPDATE_KIND_TABLE_ROUTES, routes)
	}
}

// Signal sends a record that has no routes, such as the loss of a feed.
func (v VantagePoints) Signal(kind schemas.UpdateKind) {
	for _, s := range v.sessions {
		v.signal(s, kind)
	}
}

func (v VantagePoints) signal(s *schemas.Session, kind schemas.UpdateKind) {
	v.story.Update(&schemas.Update{Session: s, Kind: kind, Family: schemas.Family_FAMILY_IPV4})
}

func (v VantagePoints) send(s *schemas.Session, kind schemas.UpdateKind, routes []Routes) {
	for _, r := range routes {
		r.route.Path, r.route.NextHop = slices.Concat([]uint32{s.PeerAs}, r.route.Path), netip.MustParseAddr(s.Peer)
		v.story.Update(&schemas.Update{
			Session: s, Kind: kind, Family: schemas.Family_FAMILY_IPV4, Counted: kind == schemas.UpdateKind_UPDATE_KIND_ROUTES,
			Attributes: r.route.Attrs(), Announced: nlri(r.prefixes),
		})
	}
}

func nlri(prefixes []netip.Prefix) (data []byte) {
	for _, p := range prefixes {
		data = bgp.AppendPrefix(data, p)
	}
	return data
}
