// Package slab allocates the records that a decoder makes by the million.
package slab

import (
	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/schemas"
)

// Updates hands out memory that is never reused, in few allocations. A record
// that is kept keeps its neighbours alive. The zero value is ready.
type Updates struct {
	updates []schemas.Update
	bytes   []byte
}

// New returns a record without routes.
func (s *Updates) New(kind schemas.UpdateKind, family schemas.Family) *schemas.Update {
	if len(s.updates) == 0 {
		s.updates = make([]schemas.Update, 200)
	}
	u := &s.updates[0]
	s.updates = s.updates[1:]
	u.Kind, u.Family = kind, family
	return u
}

// Routes returns a record with a copy of g.
func (s *Updates) Routes(kind schemas.UpdateKind, g *bgp.Group) *schemas.Update {
	u := s.New(kind, schemas.Family(g.Family))
	u.Withdrawn = s.clone(g.Withdrawn.Data)
	u.Announced = s.clone(g.Announced.Data)
	u.Attributes = s.clone(g.Attrs)
	u.AddPath = g.Announced.AddPath
	return u
}

func (s *Updates) clone(b []byte) []byte {
	if len(b) == 0 {
		return nil
	}
	if len(b) > len(s.bytes) {
		s.bytes = make([]byte, max(len(b), 32<<10))
	}
	n := copy(s.bytes, b)
	b, s.bytes = s.bytes[:n:n], s.bytes[n:]
	return b
}
