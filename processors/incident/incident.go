// Package incident joins the clusters that one cause produced into one report.
//
// The paper stops at clusters, but a shift that takes three minutes is three of
// them, its recovery three more, and it may all happen again within the hour. An
// incident is that whole story. The package runs inside the correlator.
package incident

import (
	"fmt"
	"slices"
	"time"

	"github.com/needle-bgp/needle/processors/internal/cause"
	"github.com/needle-bgp/needle/processors/internal/meter"
	"github.com/needle-bgp/needle/processors/internal/rowid"
	"github.com/needle-bgp/needle/processors/internal/state"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// Config says how far apart the clusters of one incident may be.
type Config struct {
	// Gap is the longest pause between clusters that share a cause.
	Gap time.Duration `yaml:"gap"`
	// Memory is how long an incident waits for its recovery or a repeat: the same
	// cause, moving mostly the same prefixes.
	Memory time.Duration `yaml:"memory"`
}

// DefaultConfig returns the default settings.
func DefaultConfig() Config { return Config{Gap: 5 * time.Minute, Memory: 6 * time.Hour} }

// Validate checks the settings' ranges.
func (c Config) Validate() error {
	if c.Gap < 0 || c.Memory < c.Gap {
		return fmt.Errorf("gap is %v and memory is %v; want memory to be at least gap, and neither negative", c.Gap, c.Memory)
	}
	return nil
}

// Joiner holds the incidents that are open.
type Joiner struct {
	cfg         Config
	significant float64
	task        *stream.Task
	meter       *meter.Meter
	publish     func(*schemas.Incident)
	expiry      *stream.Timer
	// droppedLeads counts the leads that an incident had no room for.
	droppedLeads *stream.Drops

	stored  *stream.Table[string, *state.Incident]
	members *stream.Lists[string, *state.Member]
	open    map[string]*incident
	byLead  map[cause.Key][]*incident
}

// incident is a stored incident with its members indexed.
type incident struct {
	*state.Incident
	restored  map[string]bool // by prefix
	displaced int             // members that are not restored
}

// expiryStep is how often incidents that nothing can join any more are closed.
const expiryStep = 10 * time.Minute

// New keeps incidents in the correlator's task.
func New(t *stream.Task, cfg Config, m *meter.Meter, significant float64) *Joiner {
	j := &Joiner{
		cfg: cfg, significant: significant, task: t, meter: m, publish: stream.To(t, topics.Incidents),
		stored:  stream.NewTable[string, *state.Incident](t, "incidents"),
		members: stream.NewLists[string, *state.Member](t, "members"),
		open:    map[string]*incident{}, byLead: map[cause.Key][]*incident{},
	}
	j.droppedLeads = t.Drops("incident_leads")
	j.expiry = t.Timer("incidents", j.expire)
	t.CheckRestored(j.checkStored)
	t.Restored(func() {
		for id, stored := range j.stored.All() {
			in := j.add(stored)
			for _, m := range j.members.Get(id) {
				in.set(m.Prefix, m.Restored)
			}
		}
	})
	return j
}

func (j *Joiner) checkStored() error {
	for id, in := range j.stored.All() {
		if in.Report.GetId() != id || len(in.Finding.GetLeads()) == 0 {
			return fmt.Errorf("incident %s lacks its report or its cause", id)
		}
	}
	return nil
}

// Join adds part of a final cluster to the incident that it continues, or to a
// new one, and returns the incident's id. Parts come in the order of their start.
func (j *Joiner) Join(clusterID string, part cause.Part) string {
	in, reversed := j.match(part)
	if in == nil {
		first := part.Events[0]
		in = j.add(&state.Incident{
			Report:  &schemas.Incident{Id: rowid.New(first.Start, "incident", clusterID, first.Prefix), Start: first.Start, Open: true},
			Finding: &state.Finding{},
		})
	}
	j.absorb(in, part, reversed)
	j.report(in)
	j.stored.Put(in.Report.Id, in.Incident)
	j.expiry.By(j.task.Now().Next(expiryStep))
	return in.Report.Id
}

func (j *Joiner) add(stored *state.Incident) *incident {
	in := &incident{Incident: stored, restored: map[string]bool{}}
	j.open[stored.Report.Id] = in
	j.index(in)
	return in
}

// keys lists what an incident is filed under.
func (in *incident) keys() []cause.Key {
	keys := make([]cause.Key, 0, len(in.Finding.Leads)+1)
	for _, lead := range in.Finding.Leads {
		keys = append(keys, cause.KeyOf(lead))
	}
	if router := cause.Router(in.Finding); router != nil {
		keys = append(keys, routerKey(router))
	}
	return keys
}

func (j *Joiner) index(in *incident) {
	for _, key := range in.keys() {
		j.byLead[key] = append(j.byLead[key], in)
	}
}

func (j *Joiner) unindex(in *incident) {
	for _, key := range in.keys() {
		if j.byLead[key] = slices.DeleteFunc(j.byLead[key], func(o *incident) bool { return o == in }); len(j.byLead[key]) == 0 {
			delete(j.byLead, key)
		}
	}
}

func (j *Joiner) expire() {
	// Parts reach us about one step after they start.
	horizon := j.task.Now().Add(-j.cfg.Memory - 2*expiryStep)
	for id := range j.stored.Where(func(in *state.Incident) bool { return stream.Time(in.Report.End) <= horizon }) {
		in := j.open[id]
		in.Report.Open = false
		j.send(in)
		j.unindex(in)
		delete(j.open, id)
		j.stored.Delete(id)
		j.members.Take(id)
	}
	if j.stored.Len() > 0 {
		j.expiry.By(j.task.Now().Next(expiryStep))
	}
}

// set records whether a member is back where it was, and reports whether that
// is news.
func (in *incident) set(prefix string, restored bool) bool {
	was, member := in.restored[prefix]
	if member && was == restored {
		return false
	}
	if member && !was {
		in.displaced--
	}
	if !restored {
		in.displaced++
	}
	in.restored[prefix] = restored
	return true
}
