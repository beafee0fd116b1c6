package seismograph

import (
	"github.com/needle-bgp/needle/internal/base/prefetch"
	"github.com/needle-bgp/needle/schemas"
)

// prefetchNorms loads into the CPU's cache what addEvent will read for a batch of
// events. It changes no result.
func (w *quakes) prefetchNorms(events []*schemas.Event) {
	for _, e := range events {
		prefetch.Value(e)
	}
	for _, e := range events {
		prefetch.Text(e.Prefix)
	}
	for _, e := range events {
		w.prefixes.rows.Prefetch(prefixKey(e.Prefix))
	}
}
