package correlator

import (
	"github.com/needle-bgp/needle/internal/base/prefetch"
	"github.com/needle-bgp/needle/schemas"
)

// prefetchEvents loads a batch of events into the CPU's cache just before they
// are added. It changes no result.
func prefetchEvents(events []*schemas.Event) {
	for _, e := range events {
		prefetch.Value(e)
	}
}
