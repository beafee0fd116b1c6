package alerts

import (
	"math"
	"time"

	"github.com/needle-bgp/needle/processors/internal/state"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

const (
	// leastLinkMemory is the shortest time for which an AS link is remembered after
	// its last route went. A backup link is idle for weeks, and is not new when it
	// is next used.
	leastLinkMemory = 21 * 24 * time.Hour
	// forgetStep is how often links and ASes are checked for age.
	forgetStep = 24 * time.Hour
)

// forgetIdle has the links and ASes forgotten that have long carried no route.
func (w *transit) forgetIdle() {
	if w.cfg.ForgetAfter == 0 {
		return
	}
	memory := max(w.cfg.ForgetAfter, leastLinkMemory)
	var timer *stream.Timer
	timer = w.task.Timer("forget_links", func() {
		if w.task.Draining() {
			return
		}
		if links, ases := w.forgetLinks(memory), w.forgetASes(memory); links+ases > 0 {
			timer.By(w.task.Now().Next(forgetStep))
		}
	})
	stream.On(w.task, topics.LinkCounts, func(*schemas.LinkCounts) { timer.By(w.task.Now().Next(forgetStep)) })
}

// forgetLinks returns how many idle links remain.
func (w *transit) forgetLinks(memory time.Duration) (remaining int) {
	now := w.task.Now()
	for key, l := range w.links.all.Where(func(l *state.Link) bool { return l.Routes <= 0 }) {
		switch since := stream.Time(l.IdleSince); {
		case since == 0, since > now: // the latter if an older input has followed a newer one
			l.IdleSince = int64(now)
			w.links.all.Put(key, l)
		case now.Sub(since) >= memory:
			w.links.forget(key)
			continue
		}
		remaining++
	}
	return remaining
}

// forgetASes returns how many idle ASes remain. One that was large is kept until
// its usual share has faded to what any AS may carry, or its return would look
// like a leak.
func (w *transit) forgetASes(memory time.Duration) (remaining int) {
	total := float64(w.ases.Get(allRoutes).GetRoutes())
	for as, a := range w.ases.Where(func(a *state.Transit) bool { return a.Routes <= 0 && a.LeakStart == 0 }) {
		idle := w.task.Now().Sub(stream.Time(a.ReadAt)).Abs() - lag
		usual := max(a.Usual, a.Reading) * math.Exp2(-idle.Hours()/halfLife.Hours())
		switch {
		case as == allRoutes:
		case idle >= memory && usual*total < doubt:
			w.ases.Delete(as)
		default:
			remaining++
		}
	}
	return remaining
}
