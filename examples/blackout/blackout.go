package main

import (
	"time"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// window is shorter than the pause that ends an event, so a prefix counts once.
const window = time.Minute

var blackouts = stream.NewTopic(stream.TopicConfig[*schemas.Alert]{
	Name: "blackouts", Retention: 72 * time.Hour,
})

// detect reports each AS that loses at least some prefixes within one window.
func detect(least uint32) stream.Processor {
	return func(t *stream.Task) {
		losses := stream.NewTable[int64, *schemas.Alert](t, "losses") // by origin
		publish := stream.To(t, blackouts)

		var closing *stream.Timer
		closing = t.Timer("closing", func() {
			for origin, loss := range losses.All() {
				if due := stream.Time(loss.Start).Add(window); due > t.Now() {
					closing.By(due)
					continue
				}
				losses.Delete(origin)
				if loss.Prefixes >= least {
					publish(loss)
				}
			}
		})

		stream.On(t, topics.Events, func(e *schemas.Event) {
			if e.Category != schemas.Category_CATEGORY_REACHABILITY_LOSS || e.Covered {
				return
			}
			loss := losses.Get(int64(e.OriginAs))
			if loss == nil {
				loss = &schemas.Alert{Start: int64(t.Now()), Suspects: []uint32{e.OriginAs}}
				closing.By(t.Now().Add(window))
			}
			loss.Prefixes++
			losses.Put(int64(e.OriginAs), loss)
		})
	}
}
