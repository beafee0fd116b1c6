package rib

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/needle-bgp/needle/internal/base/varint"
	"github.com/needle-bgp/needle/schemas"
)

// A RIB that is nine tenths full rations the last tenth. A third of it is shared
// equally among the routers, a third in proportion to what they hold, and a third
// is kept for routers that come later. Whoever filled the RIB soon uses up its
// quota, and cannot touch the others' by returning under another address or name.
const (
	// reserveShare is the part of the limit that is rationed. Rationing ends when
	// twice as much is free.
	reserveShare = 10
	// newcomerShare is the part that a new router gets of what is left for such.
	newcomerShare = 16
)

// Limit bounds the size of a RIB.
type Limit struct {
	// Routes is the most that the RIB holds, or 0 for no limit. Each ADD-PATH path
	// counts, and so does a withdrawn route for as long as it is remembered. Routes
	// that are held can always be replaced or withdrawn.
	Routes int
	// Refused is told of what found no room. It must not block.
	Refused func(Refusal)
}

// Refusal is the part of a record that found no room in the RIB.
type Refusal struct {
	// Source sent the record. Peer is set if the router is not the source itself,
	// but has a plain BGP session with it.
	Source, Peer string
	// Routes is how many were refused. It is 0 if the whole record was, because there
	// is no room for another session.
	Routes int
}

// SetLimit limits the RIB. Call it before [Table.Start].
func (t *Table) SetLimit(l Limit) { t.limit.Limit = l }

type limiter struct {
	Limit
	held int
	// rationed is the limit that the quotas were set for, or 0 while there are none.
	rationed int
	// spare is what is left for new routers.
	spare int
	// refused counts the routes of the current record.
	refused int
	dirty   bool
}

func (l *limiter) reserve() int { return l.Routes / reserveShare }

// isNear reports whether routes have to be checked against quotas.
func (l *limiter) isNear() bool {
	return l.rationed != 0 || l.Routes != 0 && l.held >= l.Routes-l.reserve()
}

// hold adds to the count of a router's routes.
func (t *Table) hold(r *Router, routes int) {
	r.held += routes
	t.limit.held += routes
}

// refuses reports whether an update needs room that its router does not have.
func (t *Table) refuses(m *message, prefix netip.Prefix, pathID uint32, now *Route) bool {
	l, router := &t.limit, m.session.Router
	if l.rationed != 0 && (l.rationed != l.Routes || l.held < l.Routes-2*l.reserve()) {
		l.rationed, l.dirty = 0, true
	}
	if !l.isNear() {
		return false
	}
	if l.rationed == 0 {
		t.ration()
	}
	if router.held < router.quota || !t.needsRoom(m, prefix, pathID, now) {
		return false
	}
	l.refused++
	return true
}

// needsRoom reports whether an update would add a cell or a further path.
func (t *Table) needsRoom(m *message, prefix netip.Prefix, pathID uint32, now *Route) bool {
	id, ok := t.Find(prefix)
	if ok {
		_, ok = t.rows.at(uint32(id)).find(m.session.ID)
	}
	if !ok || !m.addPath || !now.Exists() {
		return !ok
	}
	paths := t.paths[pathsKey{id, m.session.ID}]
	return len(paths) > 0 && !slices.ContainsFunc(paths, func(p path) bool { return p.id == pathID })
}

func (t *Table) ration() {
	l := &t.limit
	third := l.reserve() / 3
	l.rationed, l.spare, l.dirty = l.Routes, third, true
	for _, r := range t.routers {
		r.quota = r.held + third/len(t.routers) + int(int64(third)*int64(r.held)/int64(l.held))
	}
}

// grantNewcomer gives a new router its quota, if routes are rationed.
func (t *Table) grantNewcomer(r *Router) {
	if l := &t.limit; l.rationed != 0 {
		r.quota = l.spare / newcomerShare
		l.spare, l.dirty = l.spare-r.quota, true
	}
}

// reportRefusals is called after each record of routes.
func (t *Table) reportRefusals(r *Router) {
	if routes := t.limit.refused; routes > 0 {
		t.limit.refused = 0
		t.limit.report(r.sessions[0].Info, routes)
	}
}

func (l *limiter) report(info *schemas.Session, routes int) {
	refusal := Refusal{Source: info.Source, Routes: routes}
	if info.View == schemas.View_VIEW_FEED {
		refusal.Peer = info.Peer
	}
	if l.Refused != nil {
		l.Refused(refusal)
	}
}

// recountHeld counts the routes, and lists the sessions' rows, after the state has
// been loaded.
func (t *Table) recountHeld() {
	for id := range RowID(t.rows.len) {
		for _, c := range t.rows.at(uint32(id)).cells {
			t.cellAdded(id, t.sessions[c.session])
		}
	}
	for at, paths := range t.paths {
		t.hold(t.sessions[at.session].Router, furtherPaths(paths))
	}
}

// quotaState saves the quotas as one value, so that a restart gives no router a
// fresh one. There is no value while routes are not rationed.
type quotaState struct{ *Table }

func (t quotaState) Save(put func(string, []byte)) {
	l := &t.limit
	if !l.dirty {
		return
	}
	l.dirty = false
	var w varint.Writer
	if l.rationed != 0 {
		w = w.Uint(uint64(l.rationed)).Uint(uint64(l.spare))
		for _, r := range t.routers {
			w = w.Uint(uint64(r.quota))
		}
	}
	put("", w)
}

func (t quotaState) Load(_ string, value []byte) error {
	r := varint.NewReader(value)
	t.limit.rationed, t.limit.spare = int(r.Uint()), int(r.Uint())
	for _, router := range t.routers {
		router.quota = int(r.Uint())
	}
	if r.More() {
		return errors.New("there are more quotas than routers")
	}
	return r.Err()
}
