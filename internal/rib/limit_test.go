package rib

import (
	"encoding/binary"
	"fmt"
	"testing"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/schemas"
)

var anyRoute = bgp.Route{Path: []uint32{64500, 64511}, NextHop: nthAddr(1)}

// limited returns a RIB that reads its limit at each start, and the routes that it
// has refused by source. A refused session counts as one.
func limited(t *testing.T, limit *int) (*bench, map[string]int) {
	refused := map[string]int{}
	return newBench(t, Network{}, func(table *Table) {
		table.SetLimit(Limit{Routes: *limit, Refused: func(r Refusal) { refused[r.Source] += max(r.Routes, 1) }})
	}), refused
}

// stored counts the routes in memory, without the RIB's own counts.
func (b *bench) stored() (routes int) {
	b.settle()
	for id := range b.rows.len {
		routes += len(b.rows.at(id).cells)
	}
	for _, paths := range b.paths {
		routes += len(paths) - 1
	}
	return routes
}

func TestTheLimitRefusesTheOffenderAndNotTheOthers(t *testing.T) {
	const each = 5000
	announce := func(b *bench, s *schemas.Session, round int) { b.announce(s, anyRoute, 2000+round*each, each) }
	for name, flood := range map[string]func(b *bench, round int){
		"other peers": func(b *bench, round int) { announce(b, nthPeer("bad", round, 64500, beforeRules), round) },
		"other names": func(b *bench, round int) {
			announce(b, nthPeer(fmt.Sprint("bad", round), 0, 64500, beforeRules), round)
		},
		"other plain feeds": func(b *bench, round int) { announce(b, nthPeer("bad", round, 64500, schemas.View_VIEW_FEED), round) },
		"withdrawals":       func(b *bench, round int) { b.withdraw(nthPeer("bad", 0, 64500, beforeRules), 2000+round*each, each) },
		"paths of one prefix": func(b *bench, round int) {
			var list []byte
			for id := range each {
				list = bgp.AppendPrefix(binary.BigEndian.AppendUint32(list, uint32(round*each+id)), nthPrefix(id%100))
			}
			b.push(&schemas.Update{
				Session: nthPeer("bad", 0, 64500, beforeRules), Family: schemas.Family_FAMILY_IPV4, AddPath: true, Announced: list, Attributes: anyRoute.Attrs(),
			})
		},
	} {
		t.Run(name, func(t *testing.T) {
			const rounds = 20
			limit := 9000
			b, refused := limited(t, &limit)
			good := nthPeer("good", 0, 64500, beforeRules)
			b.announce(good, anyRoute, 0, 1000)
			for round := range rounds {
				flood(b, round)
				b.restart()
			}
			b.announce(good, anyRoute, 1000, 100)
			b.announce(nthPeer("late", 0, 64500, beforeRules), anyRoute, 0, 3)
			stored, lost := b.stored(), 0
			for _, n := range refused {
				lost += n
			}
			if stored > limit || stored < limit*9/10 || stored+lost != 1103+rounds*each || refused["good"]+refused["late"] > 0 {
				t.Errorf("holds %d routes with a limit of %d, and refused %v", stored, limit, refused)
			}
		})
	}
}

func TestARouterAtItsQuotaCanStillChangeItsRoutes(t *testing.T) {
	limit := 900
	b, refused := limited(t, &limit)
	s := nthPeer("r", 0, 64500, beforeRules)
	const room = 810 + 2*30 // nine tenths, and both shares of the rest
	b.announce(s, anyRoute, 0, room+1)
	b.withdraw(s, 0, 2)
	b.announce(s, anyRoute, 1, 1)
	if stored := b.stored(); stored != room || refused["r"] != 1 || b.Routed(0) || !b.Routed(1) {
		t.Errorf("holds %d routes and refused %v", stored, refused)
	}

	limit = 2000
	b.restart()
	b.announce(s, anyRoute, 0, 1500)
	if stored := b.stored(); stored != 1500 || refused["r"] != 1 {
		t.Errorf("with a higher limit, holds %d routes and refused %v", stored, refused)
	}
}

func TestForgottenRoutesMakeRoom(t *testing.T) {
	b := newBench(t, Network{}, func(table *Table) {
		table.SetLimit(Limit{Routes: 900})
		table.ForgetAfter(day)
	})
	s := nthPeer("r", 0, 64500, beforeRules)
	b.announce(s, anyRoute, 0, 1000)
	b.signal(s, peerDown)
	b.now = b.now.Add(3 * day)
	b.announce(nthPeer("other", 0, 64500, beforeRules), anyRoute, 1000, 800)
	if stored := b.stored(); stored != 800 || b.limit.held != stored || b.limit.isNear() {
		t.Errorf("holds %d routes, and its limit stands at %+v", stored, b.limit)
	}
}

func TestOneRouterCannotUseUpTheSessions(t *testing.T) {
	b, refused := limited(t, new(0))
	for i := range maxRouterSessions + 1 {
		b.signal(nthPeer("bad", i, 64500, beforeRules), describe)
	}
	b.signal(nthPeer("good", 0, 64500, beforeRules), describe)
	b.settle()
	if len(b.sessions) != maxRouterSessions+1 || len(refused) != 1 || refused["bad"] != 1 {
		t.Errorf("has %d sessions and refused %v", len(b.sessions), refused)
	}
}
