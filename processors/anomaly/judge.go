package anomaly

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/refdata/asrel"
	"github.com/needle-bgp/needle/internal/refdata/rpki"
	"github.com/needle-bgp/needle/internal/refdata/watchlist"
	"github.com/needle-bgp/needle/internal/rib"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// unknownAS is AS_TRANS. It stands for a router's own AS if the feed does not give it.
const unknownAS = 23456

// route is a route as the rules see it.
type route struct {
	// path has no prepending, and ends where its origin first appears. What an
	// origin adds after itself, to poison its own route, says nothing of others.
	path []uint32
	raw  []uint32
	ending
	// first is the index of the first AS on the path that is not the monitor's.
	first int
	// inSet says that the true origin is hidden in an AS_SET.
	inSet bool
	arrival
	element rib.Element
	// baseline says that the whole table of the route's session is known.
	baseline bool
	// received is the AS_PATH attribute, with any sets.
	received bgp.Path
}

func (r *route) read(router *schemas.Router, from *rib.Route) {
	r.received = from.Path
	r.raw = slices.AppendSeq(r.raw[:0], from.Path.Sequence())
	// AS 0 is no AS (RFC 7607), and must not hide the one that sent it.
	r.raw = slices.DeleteFunc(r.raw, func(as uint32) bool { return as == 0 })
	if len(r.raw) == 0 {
		r.raw = append(r.raw, cmp.Or(router.Asn, unknownAS))
	}
	r.origin = from.Path.Origin()
	if r.inSet = r.origin == 0 && len(from.Path) > 0; r.origin == 0 {
		r.origin = r.raw[len(r.raw)-1]
	}
	r.path = slices.Compact(append(append(r.path[:0], r.raw...), r.origin))
	r.path = r.path[:slices.Index(r.path, r.origin)+1]
	if r.first, r.neighbour = 0, 0; r.path[0] == router.Asn {
		r.first = 1
	}
	if at := len(r.path) - 2; at >= r.first {
		r.neighbour = r.path[at]
	}
}

// finding is one thing that is odd about a route.
type finding struct {
	sign    schemas.Sign
	culprit uint32
	// rule is the rule broken, and excuse what suggests that nothing is wrong.
	rule, excuse string
	// usual is what the route was compared with.
	usual   netip.Prefix
	origins []uint32
	// delegated says that other parts of usual have origins of their own.
	delegated bool
	// group is the watch list's, for a rule about an AS.
	group *schemas.Watch
}

func (d *detector) find(f finding) { d.findings = append(d.findings, f) }

// judge lists what is odd about d.route.
func (d *detector) judge(s *subject) {
	r := &d.route
	allowed := s.entry != nil && slices.Contains(s.entry.ASNs, r.origin)
	switch {
	case s.entry != nil && !allowed && s.entry.Monitors(watchlist.Hijack):
		d.find(finding{sign: schemas.Sign_SIGN_WRONG_ORIGIN, culprit: r.origin, usual: s.entry.Prefix, origins: s.entry.ASNs})
		if p := d.open(s); r.quiet && len(p.usual) == 0 {
			// The hijack may hide the owner's routes, so their neighbours are yet to be learned.
			p.learning = d.task.Now()
		}
	case s.entry != nil:
		d.judgeWatched(s)
	case s.learns:
		d.judgeByHistory(s)
	}
	if d.data.Watch.HasASRules() && (s.entry.Monitors(watchlist.Neighbours) || !d.data.Watch.Covers(s.prefix)) {
		d.judgeByASRules(s)
	}
	if s.entry == nil && d.data.Watch.Covers(s.prefix) {
		return // the list says to ignore it
	}
	if d.data.RPKI != nil && (s.entry == nil || s.entry.Monitors(watchlist.ROA)) {
		d.judgeByRPKI(s)
	}
	if leaker, found := d.data.Relations.Valley(r.path); found && (s.entry == nil || s.entry.Monitors(watchlist.Path)) {
		d.find(finding{sign: schemas.Sign_SIGN_VALLEY, culprit: leaker})
	}
}

func (d *detector) judgeByRPKI(s *subject) {
	r := &d.route
	origin := r.origin
	if r.inSet {
		origin = 0
	}
	switch d.data.RPKI.Origin(s.prefix, origin) {
	case rpki.Invalid:
		d.find(finding{sign: schemas.Sign_SIGN_RPKI_INVALID, culprit: r.origin})
	case rpki.Valid:
		for i := range d.findings {
			if d.findings[i].sign == schemas.Sign_SIGN_NEW_ORIGIN {
				d.findings[i].excuse = "a ROA allows it"
			}
		}
	default:
	}
	if culprit, invalid := d.data.RPKI.Route(r.received, r.path); invalid {
		d.find(finding{sign: schemas.Sign_SIGN_ASPA_INVALID, culprit: culprit})
	}
}

// judgeWatched judges a route to watched space from an allowed origin.
func (d *detector) judgeWatched(s *subject) {
	r, p := &d.route, d.open(s)
	if s.entry.Monitors(watchlist.Path) {
		if rule, broken := s.entry.BrokenRule(r.raw); broken {
			d.find(finding{sign: schemas.Sign_SIGN_RULE, culprit: r.origin, rule: rule})
		}
	}
	isNew := len(p.usual) == 0 && s.isUnlistedMoreSpecific()
	switch {
	case isNew && (!r.quiet || p.hasCase(schemas.Sign_SIGN_NEW_MORE_SPECIFIC)):
		d.judgeListedMoreSpecific(s)
	case !s.entry.Monitors(watchlist.Path), d.isDeclared(r.ending):
		d.learn(s, r.ending)
	case !r.quiet && r.baseline && len(p.usual) == 0 && r.neighbour != 0 && p.learning == 0:
		// The space was known to be unannounced, so no neighbour can be taken on trust.
		d.findNewNeighbour(s)
	default:
		d.judgeNeighbour(s)
	}
}

func (s *subject) isUnlistedMoreSpecific() bool {
	return s.prefix != s.entry.Prefix && s.entry.Monitors(watchlist.NewPrefix)
}

// isDeclared reports whether the origin has named the neighbour as its upstream,
// in the watch list or in an ASPA.
func (d *detector) isDeclared(e ending) bool {
	return d.data.Watch.AS(e.origin).NamesUpstream(e.neighbour) || d.data.RPKI.NamesProvider(e.origin, e.neighbour)
}

// isForeign reports whether a more-specific's neighbour is not one of its cover's.
func (d *detector) isForeign(e ending, cover *profile) bool {
	return cover != nil && e.neighbour != 0 && !cover.hasNeighbour(e.neighbour) && !d.isDeclared(e)
}

// judgeListedMoreSpecific keeps the owner's routes and a forger's in separate cases,
// whichever came first. In one case, the owner's would vouch for the others.
func (d *detector) judgeListedMoreSpecific(s *subject) {
	// spread is how long one announcement takes to arrive through every neighbour.
	const spread = time.Minute
	r := &d.route
	_, cover := d.cover(s.prefix)
	c := s.profile.caseOf(r.origin)
	switch {
	case c == nil, d.task.Now().Sub(stream.Time(c.report.Start)) <= spread, slices.Contains(c.endings, r.ending):
		d.findMoreSpecific(s.entry.Prefix, cover)
	case d.isForeign(r.ending, cover):
		d.findNewNeighbour(s)
	case !c.mayBeForged():
		d.findMoreSpecific(s.entry.Prefix, cover)
	}
}

func (d *detector) findMoreSpecific(usual netip.Prefix, cover *profile) {
	r := &d.route
	d.find(finding{sign: schemas.Sign_SIGN_NEW_MORE_SPECIFIC, culprit: r.origin, usual: usual, origins: []uint32{r.origin}})
	if d.isForeign(r.ending, cover) {
		d.find(finding{sign: schemas.Sign_SIGN_NEW_NEIGHBOUR, culprit: r.origin})
	}
}

// judgeNeighbour judges a route whose origin is usual or allowed.
func (d *detector) judgeNeighbour(s *subject) {
	r, p, now := &d.route, d.open(s), d.task.Now()
	if len(p.usual) == 0 && !r.quiet {
		p.learning = now.Add(d.cfg.Learning)
	}
	trusted := r.quiet || now < p.learning || len(p.usual) == 0
	if r.neighbour == 0 || p.hasNeighbour(r.neighbour) || trusted && p.caseOf(r.neighbour) == nil {
		d.learn(s, r.ending)
		return
	}
	d.findNewNeighbour(s)
}

func (d *detector) findNewNeighbour(s *subject) {
	r := &d.route
	d.find(finding{sign: schemas.Sign_SIGN_NEW_NEIGHBOUR, culprit: r.neighbour, usual: s.prefix, origins: []uint32{r.origin}})
}

// judgeByHistory compares a route with those seen before for its prefix, or else
// for the prefix that covers it.
func (d *detector) judgeByHistory(s *subject) {
	r, p := &d.route, d.open(s)
	if p.hasOrigin(r.origin) {
		d.judgeNeighbour(s)
		return
	}
	usualPrefix, usual := s.prefix, p
	if len(p.usual) == 0 {
		usualPrefix, usual = d.cover(s.prefix)
	}
	foreign := usual != nil && !usual.hasOrigin(r.origin)
	open := p.caseOf(r.origin) != nil
	switch {
	case usual == nil, (r.quiet || d.task.Now() < p.learning && !r.known) && !open, !foreign && !r.known && !open:
		// It is not news, or there is nothing to tell that it is.
		if len(p.usual) == 0 && !r.quiet {
			p.learning = d.task.Now().Add(d.cfg.Learning)
		}
		d.learn(s, r.ending)
	case !foreign:
		d.findMoreSpecific(usualPrefix, usual)
	default:
		d.find(finding{
			sign: schemas.Sign_SIGN_NEW_ORIGIN, culprit: r.origin, usual: usualPrefix, origins: usual.origins(),
			excuse: d.lawfulReason(usual, usual != p), delegated: usual != p && usual.delegated,
		})
		if usual != p {
			d.find(finding{sign: schemas.Sign_SIGN_NEW_MORE_SPECIFIC, culprit: r.origin})
		}
	}
	if foreign && usual != p && !usual.delegated && (r.quiet || len(d.findings) > 0 && d.findings[0].excuse != "") {
		d.delegate(usualPrefix, usual)
	}
}

// delegate notes that parts of a prefix have origins of their own.
func (d *detector) delegate(prefix netip.Prefix, p *profile) {
	if prefix.Bits() >= topics.BlockBits(prefix.Addr()) {
		row, _ := d.table.Find(prefix)
		p.delegated = true
		d.markDirty(row)
	}
}

// lawfulReason looks for a tie between a new origin and the usual one, for the column
// "excuse" and for the search for interceptions. Alerts weigh such ties themselves.
func (d *detector) lawfulReason(usual *profile, moreSpecific bool) string {
	r := &d.route
	for _, e := range usual.usual {
		switch {
		case slices.Contains(r.path, e.origin):
			return fmt.Sprintf("the path runs through the usual origin, AS%d", e.origin)
		case e.neighbour == r.origin:
			return fmt.Sprintf("it is a neighbour of the usual origin, AS%d", e.origin)
		case d.data.Relations.Relation(e.origin, r.origin) != asrel.Unknown:
			return fmt.Sprintf("it has a known relationship with the usual origin, AS%d", e.origin)
		}
	}
	switch {
	case r.inSet:
		return "it aggregates the routes of others"
	case bgp.IsPrivate(r.origin):
		return "it is a private AS number, which someone forgot to strip"
	case moreSpecific && usual.delegated:
		return "other parts of the covering prefix have origins of their own"
	}
	return ""
}

// judgeByASRules applies the watch list's rules about its owner's ASes. An AS
// that feeds the collector is on every one of its paths, and is left out there.
func (d *detector) judgeByASRules(s *subject) {
	r := &d.route
	for i := r.first; i < len(r.path); i++ {
		as := r.path[i]
		rule := d.data.Watch.AS(as)
		if rule == nil {
			continue
		}
		broken := func(culprit uint32, format string) {
			d.find(finding{sign: schemas.Sign_SIGN_RULE, culprit: culprit, rule: fmt.Sprintf(format, culprit, as), group: &schemas.Watch{Group: rule.Group}})
		}
		if i > r.first && !rule.AllowsUpstream(r.path[i-1]) {
			broken(r.path[i-1], "AS%d is not a listed upstream of AS%d")
		}
		if i+1 < len(r.path) && !rule.AllowsDownstream(r.path[i+1]) {
			broken(r.path[i+1], "AS%d is not a listed downstream of AS%d")
		}
		if i+1 == len(r.path) && !d.data.Watch.Covers(s.prefix) {
			broken(as, "AS%[2]d announces a prefix that is not in the list")
		}
	}
}
