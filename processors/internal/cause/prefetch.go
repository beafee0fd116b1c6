package cause

import (
	"iter"

	"github.com/needle-bgp/needle/internal/base/prefetch"
	"github.com/needle-bgp/needle/schemas"
)

// Each yields events as slices.All does, and prefetches the coming ones. It is
// faster because events wait so long for their cluster that they have left the
// CPU's cache.
func Each(events []*schemas.Event) iter.Seq2[int, *schemas.Event] {
	const distance = 4 // how many events pass between one level of pointers and the next
	return func(yield func(int, *schemas.Event) bool) {
		for i, e := range events {
			if i+3*distance < len(events) {
				prefetch.Value(events[i+3*distance])
				far, near := events[i+2*distance], events[i+distance]
				prefetch.Text(far.Prefix)
				prefetch.Slice(far.Changes)
				prefetch.Slice(far.Left)
				for _, c := range near.Changes {
					prefetch.Value(c)
				}
			}
			if !yield(i, e) {
				return
			}
		}
	}
}
