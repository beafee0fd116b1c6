package links

import (
	"cmp"
	"time"
)

// Step is how often link counts are reported.
const Step = 10 * time.Second

// Witness is one prefix that came onto a link, with enough of its path to tell
// whether the link makes a valley. The zero Witness is none.
type Witness struct {
	// Prefix is packed by [PackPrefix].
	Prefix uint64
	Listed bool
	// To is the AS that the link's near end passed the route to.
	To, Origin uint32
	// Monitors counts the routes to the prefix that came.
	Monitors uint32
}

// Merge keeps the better of two witnesses: a listed prefix, and else the lowest.
// The result does not depend on the order of merging.
func (w *Witness) Merge(o Witness) {
	switch {
	case o.Prefix == 0:
	case o.Prefix == w.Prefix:
		w.Monitors, w.Listed = w.Monitors+o.Monitors, w.Listed || o.Listed
		if cmp.Or(cmp.Compare(o.To, w.To), cmp.Compare(o.Origin, w.Origin)) < 0 {
			w.To, w.Origin = o.To, o.Origin
		}
	case w.Prefix == 0, o.Listed && !w.Listed, o.Listed == w.Listed && o.Prefix < w.Prefix:
		*w = o
	}
}

// WitnessSize is how many numbers a packed witness takes.
const WitnessSize = 3

// Append packs the witness.
func (w Witness) Append(packed []uint64) []uint64 {
	count := uint64(w.Monitors) << 1
	if w.Listed {
		count |= 1
	}
	return append(packed, w.Prefix, Key(w.To, w.Origin), count)
}

// WitnessAt unpacks one of a list of witnesses. It is none if the list is too short.
func WitnessAt(packed []uint64, i int) Witness {
	if len(packed) < (i+1)*WitnessSize {
		return Witness{}
	}
	p := packed[i*WitnessSize:]
	to, origin := Ends(p[1])
	return Witness{Prefix: p[0], Listed: p[2]&1 != 0, To: to, Origin: origin, Monitors: uint32(p[2] >> 1)}
}
