// Package fastproto decodes the records that Kafka carries by the million, several
// times as fast as proto.Unmarshal.
//
// Most of such a record is a session, router or neighbour that those before it
// had too. A Decoder hands out one copy of each. It knows only the usual fields in
// their usual form, and leaves any other record to proto.Unmarshal.
package fastproto

import (
	"unicode/utf8"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/schemas"
)

// Decoder is for one goroutine. The zero Decoder is ready.
type Decoder struct {
	sessions   shared[schemas.Session, *schemas.Session]
	routers    shared[schemas.Router, *schemas.Router]
	neighbours shared[schemas.Neighbour, *schemas.Neighbour]
	links      shared[schemas.Link, *schemas.Link]
	failed     bool
}

// Unmarshal fills an empty record as proto.Unmarshal does. The record shares
// memory with data and with other records, so none of them may be changed.
func (d *Decoder) Unmarshal(data []byte, record proto.Message) error {
	d.failed = false
	switch f := (fields{rest: data, failed: &d.failed}); r := record.(type) {
	case *schemas.Update:
		d.update(f, r)
	case *schemas.Event:
		d.event(f, r)
	case *schemas.Census:
		d.census(f, r)
	default:
		d.failed = true
	}
	if d.failed {
		return proto.Unmarshal(data, record)
	}
	return nil
}

func (d *Decoder) update(f fields, u *schemas.Update) {
	for f.next() {
		switch f.tag {
		case 1<<3 | bytes:
			u.Session = d.sessions.read(&f, u.Session)
		case 2<<3 | number:
			u.Kind = schemas.UpdateKind(f.n)
		case 3<<3 | number:
			u.Family = schemas.Family(f.n)
		case 4<<3 | bytes:
			u.Withdrawn = f.bytes
		case 5<<3 | bytes:
			u.Announced = f.bytes
		case 6<<3 | bytes:
			u.Attributes = f.bytes
		case 7<<3 | number:
			u.AddPath = f.n != 0
		case 8<<3 | number:
			u.Counted = f.n != 0
		case 9<<3 | number:
			u.Reported = int64(f.n)
		case 11<<3 | number:
			u.BeforeRange = f.n != 0
		default:
			d.failed = true
		}
	}
}

func (d *Decoder) event(f fields, e *schemas.Event) {
	for f.next() {
		switch f.tag {
		case 1<<3 | bytes:
			f.failIf(!utf8.Valid(f.bytes))
			e.Prefix = string(f.bytes)
		case 2<<3 | number:
			e.Start = int64(f.n)
		case 3<<3 | number:
			e.End = int64(f.n)
		case 4<<3 | number:
			e.Category = schemas.Category(f.n)
		case 5<<3 | number:
			e.Transition = schemas.Transition(f.n)
		case 6<<3 | number:
			e.Partial = f.n != 0
		case 7<<3 | number:
			e.Continued = f.n != 0
		case 8<<3 | number:
			e.Covered = f.n != 0
		case 9<<3 | number:
			e.Updates = uint32(f.n)
		case 10<<3 | number:
			e.Routers = uint32(f.n)
		case 11<<3 | number:
			e.OriginAs = uint32(f.n)
		case 12<<3 | bytes:
			e.Changes = append(e.Changes, d.change(f.message()))
		case 13<<3 | bytes:
			e.Left = append(e.Left, d.links.read(&f, nil))
		case 14<<3 | bytes:
			e.Taken = append(e.Taken, d.links.read(&f, nil))
		case 15<<3 | bytes:
			f.failIf(e.Churn != nil)
			e.Churn = d.churn(f.message())
		case 16<<3 | bytes:
			f.failIf(e.Streak != nil)
			e.Streak = &schemas.Streak{}
			f.failIf(proto.Unmarshal(f.bytes, e.Streak) != nil)
		case 17<<3 | number:
			e.Estimated = f.n != 0
		default:
			d.failed = true
		}
	}
}

func (d *Decoder) change(f fields) *schemas.Change {
	c := &schemas.Change{}
	for f.next() {
		switch f.tag {
		case 1<<3 | bytes:
			c.Router = d.routers.read(&f, c.Router)
		case 2<<3 | bytes:
			c.From = d.neighbours.read(&f, c.From)
		case 3<<3 | bytes:
			c.To = d.neighbours.read(&f, c.To)
		case 4<<3 | number:
			c.Transient = f.n != 0
		default:
			d.failed = true
		}
	}
	return c
}

func (d *Decoder) churn(f fields) *schemas.Churn {
	c := &schemas.Churn{}
	for f.next() {
		switch f.tag {
		case 1<<3 | number:
			c.MedChanges = uint32(f.n)
		case 2<<3 | number:
			c.Moves = uint32(f.n)
		case 3<<3 | number:
			c.PathChanges = uint32(f.n)
		case 4<<3 | bytes:
			c.Router = d.routers.read(&f, c.Router)
		case 5<<3 | bytes:
			c.Neighbour = d.neighbours.read(&f, c.Neighbour)
		default:
			d.failed = true
		}
	}
	return c
}

// census reads the records that count neighbours, which are the large ones.
func (d *Decoder) census(f fields, c *schemas.Census) {
	for f.next() {
		switch f.tag {
		case 1<<3 | number:
			c.Minute = int64(f.n)
		case 3<<3 | bytes:
			c.Neighbours = append(c.Neighbours, d.neighbourCount(f.message()))
		default:
			d.failed = true
		}
	}
}

func (d *Decoder) neighbourCount(f fields) *schemas.NeighbourCount {
	c := &schemas.NeighbourCount{}
	for f.next() {
		switch f.tag {
		case 1<<3 | bytes:
			c.Router = d.routers.read(&f, c.Router)
		case 2<<3 | bytes:
			c.Neighbour = d.neighbours.read(&f, c.Neighbour)
		case 3<<3 | number:
			c.Prefixes = protowire.DecodeZigZag(f.n)
		default:
			d.failed = true
		}
	}
	return c
}
