package buddy

import (
	"bytes"
	"slices"
	"time"

	"github.com/needle-bgp/needle/internal/protocol/pathchange"
	"github.com/needle-bgp/needle/processors/buddy/internal/state"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

type controller struct {
	cfg   Config
	task  *stream.Task
	cases *stream.Table[string, *state.Case] // by prefix
	// news holds the cases to be weighed once this instant's reports are all in.
	news     []string
	weighing *stream.Timer
	lapses   queue[string]
	publish  func(*schemas.Anomaly)
}

// Controller returns the processor that reads the reports of [Monitors] and
// writes verdicts (section IV-D2). It needs a stage of its own.
func Controller(cfg Config) stream.Processor {
	return func(t *stream.Task) {
		c := &controller{
			cfg: cfg, task: t, publish: stream.To(t, topics.BuddyVerdicts),
			cases: stream.NewTable[string, *state.Case](t, "cases"),
		}
		c.weighing = t.Timer("weigh", c.weighNews)
		c.lapses.timer = t.Timer("lapse", c.lapse)
		t.Restored(c.rebuild)
		stream.On(t, topics.BuddyReports, func(record *schemas.Moves) {
			for _, list := range record.Monitors {
				for r := pathchange.NewReader(list.Packed); r.Next(); {
					c.hear(list, &r.Move)
				}
			}
		})
	}
}

func (c *controller) rebuild() {
	for key, file := range c.cases.All() {
		if file.News {
			c.news = append(c.news, key)
		}
		if file.Start == 0 {
			c.lapses.add(c.expiry(file.Last), key)
		}
	}
	c.lapses.sort()
}

// expiry is when a report stops counting, unless some monitor has warned by then.
func (c *controller) expiry(at int64) stream.Time {
	return stream.Time(at).Add(c.cfg.Window).Next(time.Second)
}

func (c *controller) hear(from *schemas.MonitorMoves, move *pathchange.Move) {
	now := c.task.Now()
	var buf [64]byte
	key := string(move.Prefix.Net().AppendTo(buf[:0]))
	file := c.cases.Get(key)
	if file == nil {
		file = &state.Case{}
	}
	if file.Start == 0 && file.Last != int64(now) {
		file.Voices = slices.DeleteFunc(file.Voices, func(v *state.Voice) bool { return c.expiry(v.At) <= now })
		c.lapses.add(c.expiry(int64(now)), key)
	}
	if move.Watch != nil && (file.Last != int64(now) || file.Watch == nil || compareWatches(move.Watch, file.Watch) < 0) {
		file.Watch = move.Watch
	}
	file.Last, file.AllMonitors = int64(now), max(file.AllMonitors, from.AllMonitors)

	v := voiceOf(file, from.Monitor)
	switch v.At = int64(now); {
	case move.Has(pathchange.Warned):
		// The copies let go of the record, which a warning far outlives.
		v.Path, v.Was = bytes.Clone(move.Path), bytes.Clone(move.Was)
		v.Warned, v.Standing, v.Trained = true, true, move.Has(pathchange.Trained)
		v.Accepted, v.Abstained = false, false
		if file.Start == 0 {
			file.Start = int64(heardAt(now.Add(-c.cfg.Window)))
		}
	case move.Has(pathchange.Cleared):
		v.Standing, v.Accepted = false, move.Has(pathchange.Accepted)
	case !v.Warned:
		v.Path, v.Abstained = append(v.Path[:0], move.Path...), move.Has(pathchange.Abstained)
	}
	if file.Start != 0 && !file.News {
		file.News, c.news = true, append(c.news, key)
		c.weighing.By(now.After())
	}
	c.cases.Put(key, file)
}

// heardAt returns the second whose changes were published at the start of t's.
func heardAt(t stream.Time) stream.Time { return t.Floor(time.Second).Add(-time.Second) }

func voiceOf(file *state.Case, monitor string) *state.Voice {
	for _, v := range file.Voices {
		if v.Monitor == monitor {
			return v
		}
	}
	v := &state.Voice{Monitor: monitor}
	file.Voices = append(file.Voices, v)
	return v
}

func (c *controller) lapse() {
	for key := range c.lapses.due(c.task.Now()) {
		if file := c.cases.Get(key); file != nil && file.Start == 0 && c.expiry(file.Last) <= c.task.Now() {
			c.cases.Delete(key)
		}
	}
}

func (c *controller) weighNews() {
	slices.Sort(c.news)
	for _, prefix := range c.news {
		c.weigh(prefix, c.cases.Get(prefix))
	}
	c.news = c.news[:0]
}

func (c *controller) weigh(prefix string, file *state.Case) {
	standing := 0
	for _, v := range file.Voices {
		if v.Standing {
			standing++
		}
	}
	switch last := file.Verdict; {
	case standing == 0:
		if last != nil {
			c.publish(closing(prefix, file, c.task.Now()))
		}
		c.cases.Delete(prefix)
		return
	case last == nil && c.convinced(file, standing), last != nil && hasGrown(file):
		file.Verdict, file.Reported = verdict(prefix, file), uint32(len(file.Voices))
		c.publish(file.Verdict)
	}
	file.News = false
	c.cases.Put(prefix, file)
}

// convinced is the rule that N_warning / N_heard exceeds ρ.
func (c *controller) convinced(file *state.Case, warnings int) bool {
	return float64(warnings) > c.cfg.AlertShare*float64(count(file).Heard) &&
		(file.Watch != nil || warnings >= min(c.cfg.MinWarnings, int(file.AllMonitors)))
}
