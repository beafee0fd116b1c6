package rib

import "github.com/needle-bgp/needle/schemas"

// Observer is told what happens to the prefixes that this partition analyses.
// Any of its functions may be nil. Their arguments are valid during the call.
type Observer struct {
	// Prefetch names rows that are about to be heard of, as in [stream.Soon].
	Prefetch func([]RowID)
	// Prefix reports the first sight of a prefix.
	Prefix func(RowID)
	// Message reports an UPDATE message that carries news.
	Message func(*Session)
	// Update reports an announcement or withdrawal that is news: not part of a
	// baseline, nor a repeat in a table that is being sent again.
	Update func(*Update)
	// Route reports that a session's route is no longer what it was.
	Route func(row RowID, s *Session, existed, exists, quiet bool)
	// Session reports that something about a session has changed, in every
	// partition alike. The detail may be nil.
	Session func(*Session, *schemas.Detail)
	// Change reports each word that bears on a router's element, whether or not
	// it alters it, and each quiet change.
	Change func(*Change)
	// Relabel reports that routers are about to be seen in another light, so
	// that the egress of their routes may change. The function it returns is
	// called afterwards.
	Relabel func(routers []*Router) (done func())
}

// Update is one announcement or withdrawal, beside the session's last.
type Update struct {
	Session *Session
	// Seen is false if the session had never spoken of the prefix.
	Seen         bool
	WasWithdrawn bool
	// Last is the route last announced, even if it has been withdrawn since.
	Last *Route
	// Now does not exist for a withdrawal.
	Now *Route
}

// Change is a router's element before and after an update.
type Change struct {
	Row           RowID
	Router        *Router
	Before, After *Route
	// Quiet marks the loading of a baseline, which is not a routing change.
	Quiet bool
}

// observers lists the functions that are set, by kind.
type observers struct {
	soon    []func([]RowID)
	prefix  []func(RowID)
	message []func(*Session)
	word    []func(*Update)
	route   []func(RowID, *Session, bool, bool, bool)
	session []func(*Session, *schemas.Detail)
	change  []func(*Change)
	relabel []func([]*Router) func()
}

// Observe adds an observer.
func (t *Table) Observe(o Observer) {
	all := &t.observers
	enlist(&all.soon, o.Prefetch, o.Prefetch != nil)
	enlist(&all.prefix, o.Prefix, o.Prefix != nil)
	enlist(&all.message, o.Message, o.Message != nil)
	enlist(&all.word, o.Update, o.Update != nil)
	enlist(&all.route, o.Route, o.Route != nil)
	enlist(&all.session, o.Session, o.Session != nil)
	enlist(&all.change, o.Change, o.Change != nil)
	enlist(&all.relabel, o.Relabel, o.Relabel != nil)
}

func enlist[F any](list *[]F, f F, set bool) {
	if set {
		*list = append(*list, f)
	}
}
