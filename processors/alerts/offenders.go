package alerts

import (
	"slices"
	"time"

	"github.com/needle-bgp/needle/processors/internal/state"
	"github.com/needle-bgp/needle/stream"
)

const (
	// From this confidence, a route counts against its suspect's other routes.
	doubtful = 50
	// Doubtful routes that are further apart than spree are separate matters.
	spree = 10 * time.Minute
	// offenceMemory is how long an alert counts against its suspect.
	offenceMemory = 30 * 24 * time.Hour
)

// offenders remembers which ASes have been doubted lately.
type offenders struct {
	task *stream.Task
	ases *stream.Table[int64, *state.Offender]
	aged *stream.Timer
}

func newOffenders(t *stream.Task) *offenders {
	o := &offenders{task: t, ases: stream.NewTable[int64, *state.Offender](t, "offenders")}
	o.aged = t.Timer("offenders", func() {
		for as := range o.ases.Where(func(r *state.Offender) bool { return o.since(r.Last) > spree && o.since(r.Alerted) > offenceMemory }) {
			o.ases.Delete(as)
		}
	})
	return o
}

func (o *offenders) since(at int64) time.Duration { return o.task.Now().Sub(stream.Time(at)).Abs() }

// note records a doubtful route to a victim's prefix.
func (o *offenders) note(as, victim uint32, alerted bool) {
	r, now := o.ases.Get(int64(as)), o.task.Now()
	if r == nil {
		r = &state.Offender{}
	}
	if o.since(r.Last) > spree {
		r.Victims = nil
	}
	if len(r.Victims) < maxVictims && !slices.Contains(r.Victims, victim) {
		r.Victims = append(r.Victims, victim)
	}
	r.Last = int64(now)
	if alerted && (r.Wronged == victim || o.since(r.Alerted) > offenceMemory) {
		r.Alerted, r.Wronged = int64(now), victim
	}
	o.ases.Put(int64(as), r)
	o.aged.By(now.Next(24 * time.Hour))
}

// record returns how many origins besides one victim an AS is disturbing now, and
// whether it has had an alert about another before.
func (o *offenders) record(as, victim uint32) (others int, earlier bool) {
	r := o.ases.Get(int64(as))
	if r == nil {
		return 0, false
	}
	for _, other := range r.Victims {
		if other != victim && o.since(r.Last) <= spree {
			others++
		}
	}
	return others, r.Wronged != victim && o.since(r.Alerted) > spree && o.since(r.Alerted) <= offenceMemory
}
