package correlator

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/needle-bgp/needle/processors/internal/cause"
	"github.com/needle-bgp/needle/schemas"
)

// sortEvents sorts events by start and then by prefix, so that results do not
// depend on the order in which they arrived.
func sortEvents(events []*schemas.Event) {
	// The keys are copied into one array, since comparing the events themselves
	// would miss the CPU's cache at every step.
	type sortable struct {
		start      int64
		head, tail uint64 // the first 16 bytes of the prefix's text
		event      *schemas.Event
	}
	keys := make([]sortable, len(events))
	for i, e := range cause.Each(events) {
		var text [16]byte
		copy(text[:], e.Prefix)
		keys[i] = sortable{e.Start, binary.BigEndian.Uint64(text[:]), binary.BigEndian.Uint64(text[8:]), e}
	}
	slices.SortFunc(keys, func(a, b sortable) int {
		switch {
		case a.start != b.start:
			return cmp.Compare(a.start, b.start)
		case a.head != b.head:
			return cmp.Compare(a.head, b.head)
		case a.tail != b.tail:
			return cmp.Compare(a.tail, b.tail)
		}
		return cmp.Compare(a.event.Prefix, b.event.Prefix)
	})
	for i, k := range keys {
		events[i] = k.event
	}
}
