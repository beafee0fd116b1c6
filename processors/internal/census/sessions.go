package census

import (
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// Sessions knows how many prefixes each session has a route for.
type Sessions struct {
	counts *stream.Table[string, *schemas.SessionCount]
}

// OfSessions returns the counts by session that a task's processors share.
func OfSessions(t *stream.Task) *Sessions {
	return stream.Shared(t, func() *Sessions {
		s := &Sessions{stream.NewTable[string, *schemas.SessionCount](t, "routes")}
		stream.On(t, topics.Census, func(part *schemas.Census) {
			for _, n := range part.Sessions {
				key := n.Session.Key()
				s.counts.Put(key, &schemas.SessionCount{Prefixes: s.counts.Get(key).GetPrefixes() + n.Prefixes})
			}
		})
		return s
	})
}

// Prefixes returns a session's count at the end of the last full minute.
func (s *Sessions) Prefixes(session *schemas.Session) int64 {
	return s.counts.Get(session.Key()).GetPrefixes()
}
