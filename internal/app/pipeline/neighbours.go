package pipeline

import (
	"net/netip"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/rib"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// Publish takes a record for one of the graph's input topics.
type Publish func(topic *stream.Log, at stream.Time, record proto.Message) error

// WithNeighbours returns a Publish that announces each new neighbour of a border
// router before its first route. A partition sees only some of a router's
// routes, so only ingest can tell all of them who its neighbours are.
func WithNeighbours(publish Publish) Publish {
	type neighbour struct {
		as  uint32
		hop netip.Addr
	}
	var (
		known   = map[string]map[neighbour]bool{}
		last    *schemas.Session
		seen    map[neighbour]bool
		decided bgp.Decision
	)
	return func(topic *stream.Log, at stream.Time, record proto.Message) error {
		u, ok := record.(*schemas.Update)
		if !ok || len(u.Announced) == 0 || !mayShowBestRoutes(u.Session) {
			return publish(topic, at, record)
		}
		bgp.Attrs(u.Attributes).Decide(&decided)
		n := neighbour{hop: decided.NextHop}
		for n.as = range decided.Path.All() {
			break
		}
		if n.as == 0 || n.as == u.Session.PeerAs {
			return publish(topic, at, record) // its own route, or eBGP after all
		}
		if u.Session != last {
			if last, seen = u.Session, known[u.Session.Key()]; seen == nil {
				seen = map[neighbour]bool{}
				known[last.Key()] = seen
			}
		}
		if !seen[n] && len(seen) < rib.MaxNeighbours {
			seen[n] = true
			hint := &schemas.Update{Session: u.Session, Kind: schemas.UpdateKind_UPDATE_KIND_NEIGHBOUR, Family: u.Family, Attributes: u.Attributes}
			if err := publish(topics.Updates.Log, at, hint); err != nil {
				return err
			}
		}
		return publish(topic, at, record)
	}
}

func mayShowBestRoutes(s *schemas.Session) bool {
	return s.View == schemas.View_VIEW_LOC_RIB || s.View == schemas.View_VIEW_FEED && (s.LocalAs == 0 || s.LocalAs == s.PeerAs)
}
