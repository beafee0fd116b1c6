package cause

import (
	"iter"

	"github.com/needle-bgp/needle/internal/base/prefetch"
	"github.com/needle-bgp/needle/schemas"
)

// Each yields events as slices.All does, and fetches the memory of those to come.
// They have waited for their cluster long enough to have left the cache.
func Each(events []*schemas.Event) iter.Seq2[int, *schemas.Event] {
	const lead = 4 // events between following one pointer and the next
	return func(yield func(int, *schemas.Event) bool) {
		for i, e := range events {
			if i+3*lead < len(events) {
				prefetch.Value(events[i+3*lead])
				far, near := events[i+2*lead], events[i+lead]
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
