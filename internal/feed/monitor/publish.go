package monitor

import (
	"context"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/bgp"
	"github.com/needle-bgp/needle/internal/feed"
	"github.com/needle-bgp/needle/internal/speaker"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/topics"
)

const (
	maxBatch    = 512
	slabRecords = 128
	slabBytes   = 16 << 10
)

// publish turns a session into records until it ends, and returns why it did.
// A batch goes out when it is full or the peer pauses.
func publish(ctx context.Context, env feed.Env, session *speaker.Session, description *schemas.Session) error {
	var decoder bgp.Decoder
	messages := env.Metrics.Messages.WithLabelValues(name)
	b := batch{session: description}
	b.add(schemas.UpdateKind_UPDATE_KIND_SESSION, 0)
	b.add(schemas.UpdateKind_UPDATE_KIND_FEED_UP, 0)
	for {
		if len(b.records) >= maxBatch || len(b.records) > 0 && !session.Buffered() {
			if err := b.send(ctx, env.Out); err != nil {
				session.Close(speaker.ErrShutdown)
				return speaker.ErrShutdown
			}
		}
		m, err := session.Receive()
		if err != nil {
			b.add(schemas.UpdateKind_UPDATE_KIND_FEED_DOWN, 0).Detail = &schemas.Detail{Reason: err.Error()}
			_ = b.send(ctx, env.Out) // It fails only on the way out.
			return err
		}
		messages.Inc()
		if m.Type != bgp.MsgUpdate {
			continue
		}
		update := decoder.Update(m, session.Encoding)
		for reason := range update.Faults.Reasons() {
			env.Metrics.Skipped.WithLabelValues(name, reason).Inc()
		}
		if update.OtherFamily {
			env.Metrics.Skipped.WithLabelValues(name, "not IPv4 or IPv6 unicast").Inc()
		}
		b.addUpdate(update)
	}
}

// batch gathers one session's records. They are cut from slabs, which are never
// reused.
type batch struct {
	session *schemas.Session
	records []proto.Message
	updates []schemas.Update
	bytes   []byte
}

func (b *batch) addUpdate(update *bgp.Update) {
	for i, g := range update.Groups {
		u := b.add(schemas.UpdateKind_UPDATE_KIND_ROUTES, g.Family)
		u.Withdrawn, u.Announced, u.Attributes = b.clone(g.Withdrawn.Data), b.clone(g.Announced.Data), b.clone(g.Attrs)
		u.AddPath, u.Counted = g.Announced.AddPath, i == 0
	}
	if update.EndOfRIB != 0 {
		b.add(schemas.UpdateKind_UPDATE_KIND_END_OF_RIB, update.EndOfRIB)
	}
}

func (b *batch) add(kind schemas.UpdateKind, family bgp.Family) *schemas.Update {
	if len(b.updates) == 0 {
		b.updates = make([]schemas.Update, slabRecords)
	}
	u := &b.updates[0]
	u.Session, u.Kind, u.Family = b.session, kind, schemas.Family(family)
	b.updates, b.records = b.updates[1:], append(b.records, u)
	return u
}

func (b *batch) clone(data []byte) []byte {
	if len(data) > len(b.bytes) {
		b.bytes = make([]byte, max(len(data), slabBytes))
	}
	n := copy(b.bytes, data)
	data, b.bytes = b.bytes[:n:n], b.bytes[n:]
	return data
}

func (b *batch) send(ctx context.Context, out feed.Output) error {
	err := out.Send(ctx, topics.Updates.Log, b.records...)
	clear(b.records)
	b.records = b.records[:0]
	return err
}

func families(set bgp.Families) (list []schemas.Family) {
	for _, f := range []bgp.Family{bgp.IPv4, bgp.IPv6} {
		if set.Has(f) {
			list = append(list, schemas.Family(f))
		}
	}
	return list
}
