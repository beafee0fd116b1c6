package intercept

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/needle-bgp/needle/internal/refdata/asrel"
	"github.com/needle-bgp/needle/processors/intercept/internal/state"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

const (
	// A target that has not been traced for forgetAfter starts afresh.
	forgetAfter = 7 * 24 * time.Hour
	sweepStep   = time.Hour
	// maxVantages keeps a target's state within one stored value.
	maxVantages = 2000
	// maxFamiliar is how many ASes a vantage point remembers for one target.
	maxFamiliar = 24
)

type detector struct {
	cfg       Config
	task      *stream.Task
	relations *asrel.Graph
	mapper    *mapper

	// These three are keyed by the target's address.
	targets   *stream.Table[string, *state.Target]
	rounds    *stream.Table[string, *state.Round]
	sightings *stream.Lists[string, *schemas.Sighting]
	dossiers  *stream.Table[string, *state.Dossier] // by prefix

	// These count what is lost to maxVantages, maxFamiliar and maxSuspects.
	droppedVantages, droppedFamiliar, droppedSuspects *stream.Drops

	closer, reviewer, sweeper *stream.Timer
	publish                   func(*schemas.Detour)
	draft                     func(*schemas.Alert)
}

// New returns the processor that writes detours, and drafts of their alerts.
// The relations may be nil.
func New(cfg Config, relations *asrel.Graph) stream.Processor {
	return func(t *stream.Task) {
		d := &detector{
			cfg: cfg, task: t, relations: relations, mapper: newMapper(t, cfg),
			targets:   stream.NewTable[string, *state.Target](t, "targets"),
			rounds:    stream.NewTable[string, *state.Round](t, "rounds"),
			sightings: stream.NewLists[string, *schemas.Sighting](t, "sightings"),
			dossiers:  stream.NewTable[string, *state.Dossier](t, "dossiers"),
			publish:   stream.To(t, topics.Detours), draft: stream.To(t, topics.DetourAlerts),
		}
		d.droppedVantages = t.Drops("intercept_vantage_points")
		d.droppedFamiliar, d.droppedSuspects = t.Drops("intercept_familiar"), t.Drops("intercept_suspects")
		d.closer, d.reviewer, d.sweeper = t.Timer("rounds", d.closeDue), t.Timer("review", d.reviewAll), t.Timer("sweep", d.sweep)
		stream.On(t, topics.Anomalies, d.file)
		stream.On(t, topics.Sightings, d.gather)
	}
}

// gather adds a traceroute to its target's round. A round begins with its first
// traceroute, and ends early once all who were in the last one have reported.
func (d *detector) gather(s *schemas.Sighting) {
	now, key := d.task.Now(), s.Traceroute.GetDestination()
	round := d.rounds.Get(key)
	if round == nil {
		round = &state.Round{Began: int64(now), Due: int64(now.Add(d.cfg.Round)), Awaited: regulars(d.targets.Get(key))}
	}
	if at, found := slices.BinarySearch(round.Awaited, s.Traceroute.GetVantage()); found {
		if round.Awaited = slices.Delete(round.Awaited, at, at+1); len(round.Awaited) == 0 {
			round.Due = int64(now.After())
		}
	}
	d.rounds.Put(key, round)
	d.sightings.Append(key, s)
	d.closer.By(stream.Time(round.Due))
}

func regulars(target *state.Target) (names []string) {
	for _, v := range target.GetVantages() {
		if v.Round == target.Rounds {
			names = append(names, v.Name)
		}
	}
	return names
}

// prolong has the unfinished rounds within a prefix hear every vantage point again,
// once. An attack that began in mid-round would else make two rises too small to count.
func (d *detector) prolong(prefix netip.Prefix) {
	for key, round := range d.rounds.Unordered() {
		first := stream.Time(round.Due) == stream.Time(round.Began).Add(d.cfg.Round)
		if first && len(round.Awaited) > 0 && prefix.Contains(parseAddr(key)) {
			round.Due, round.Awaited = int64(d.task.Now().Add(d.cfg.Round)), regulars(d.targets.Get(key))
			d.rounds.Put(key, round)
		}
	}
}

func (d *detector) closeDue() {
	var due []string
	for key, round := range d.rounds.Unordered() {
		if stream.Time(round.Due) <= d.task.Now() {
			due = append(due, key)
		} else {
			d.closer.By(stream.Time(round.Due))
		}
	}
	slices.Sort(due)
	for _, key := range due {
		d.closeRound(key)
	}
	d.sweeper.By(d.task.Now().Next(sweepStep))
}

func (d *detector) closeRound(key string) {
	target, began := cmp.Or(d.targets.Get(key), &state.Target{}), d.rounds.Get(key).Began
	sightings := d.sightings.Take(key)
	latest, addr := sightings[len(sightings)-1], parseAddr(key)
	d.rounds.Delete(key)
	if target.Owner == 0 {
		target.Owner = d.owner(addr, 0)
	}
	moves := d.movesOf(target, sightings)
	before, after := d.graphs(target, moves)
	up, sinks := upstarts(d.cfg, before, after)

	stripped := target.Stripped
	target.Prefix, target.Stripped = latest.Prefix, latest.Stripped
	if prefix, origins := d.mapper.lookup(addr); target.Prefix == "" && origins != nil {
		target.Prefix = prefix.String()
	}
	d.follow(target, moves, began)
	if target.Inquiry == nil && len(up)+len(sinks) > 0 {
		q := &state.Inquiry{Sinks: sinks, Stripped: stripped, Since: int64(stream.Time(target.Began).Add(-d.cfg.Round))}
		q.Strangers = slices.DeleteFunc(slices.Clone(up), func(as uint32) bool { return before[as].in > 0 })
		q.Detour = &schemas.Detour{Target: key, Prefix: target.Prefix, Start: began, Open: true, Upstarts: up}
		d.inquire(target, q, moves)
	}
	d.remember(target, moves)
	if target.Began = began; target.Inquiry == nil {
		target.Owner = d.owner(addr, target.Owner)
	}
	d.targets.Put(key, target)
}

// owner says whose an address is. A hijacked address maps to the hijacker, so the
// origin that an anomaly calls usual comes first, and then the owner so far.
func (d *detector) owner(addr netip.Addr, known uint32) uint32 {
	_, origins := d.mapper.lookup(addr)
	if origins == nil || slices.Contains(origins, known) {
		return known
	}
	for _, a := range d.anomalies(addr) {
		if a.Open && len(a.UsualOrigins) > 0 && has(a, schemas.Sign_SIGN_NEW_ORIGIN, schemas.Sign_SIGN_WRONG_ORIGIN) {
			return cmp.Or(known, a.UsualOrigins[0])
		}
	}
	return origins[0]
}

func findVantage(target *state.Target, name string) (int, bool) {
	return slices.BinarySearchFunc(target.Vantages, name, func(v *state.Vantage, name string) int { return cmp.Compare(v.Name, name) })
}

func findMove(moves []*state.Move, vantage string) (int, bool) {
	return slices.BinarySearchFunc(moves, vantage, func(m *state.Move, name string) int { return cmp.Compare(m.Vantage, name) })
}

// movesOf sets each vantage point's latest path beside its last, in order of name.
func (d *detector) movesOf(target *state.Target, sightings []*schemas.Sighting) []*state.Move {
	moves := make([]*state.Move, 0, len(sightings))
	for _, s := range sightings {
		t := s.Traceroute
		m := &state.Move{Vantage: t.Vantage, After: d.mapper.path(t, target.Owner)}
		m.Arrived = t.Reached || target.Owner != 0 && slices.Contains(m.After, target.Owner)
		if at, known := findVantage(target, m.Vantage); known {
			m.Before, m.ArrivedBefore = target.Vantages[at].Path, target.Vantages[at].Arrived
		}
		if at, again := findMove(moves, m.Vantage); again {
			moves[at] = m
		} else {
			moves = slices.Insert(moves, at, m)
		}
	}
	return d.admit(target, moves)
}

// admit leaves out the new vantage points that a target has no room for. The known
// ones all stay, because only they have an earlier path to show a detour against.
func (d *detector) admit(target *state.Target, moves []*state.Move) []*state.Move {
	room := maxVantages - len(target.Vantages)
	admitted := make([]*state.Move, 0, min(len(moves), maxVantages))
	for _, m := range moves {
		if _, known := findVantage(target, m.Vantage); known {
			admitted = append(admitted, m)
		} else if room > 0 {
			admitted, room = append(admitted, m), room-1
		}
	}
	d.droppedVantages.Add(len(moves) - len(admitted))
	return admitted
}

// graphs returns the last round and this one. With suppression, this one differs
// from the last only where a vantage point has lost an AS or met one that is news:
// not one that it has crossed lately, nor one that silent hops were hiding.
func (d *detector) graphs(target *state.Target, moves []*state.Move) (before, after graph) {
	before, after = graph{}, graph{}
	if !d.cfg.Suppress {
		for _, v := range target.Vantages {
			if v.Round == target.Rounds {
				before.add(v.Path, false, nil)
			}
		}
		for _, m := range moves {
			after.add(m.After, false, nil)
		}
		return before, after
	}
	for _, v := range target.Vantages {
		before.add(v.Path, true, nil)
		path := v.Path
		if at, reported := findMove(moves, v.Name); reported {
			path = moves[at].After
		}
		after.add(path, true, func(at int) bool {
			return slices.Contains(v.Path, path[at]) || !slices.Contains(v.Familiar, path[at]) && !hidden(path, at, v.Path)
		})
	}
	return before, after
}

// remember makes a round the last one.
func (d *detector) remember(target *state.Target, moves []*state.Move) {
	if target.Rounds++; target.Inquiry.GetSubject() == "" {
		target.Clock++
	}
	for _, m := range moves {
		at, known := findVantage(target, m.Vantage)
		if !known {
			target.Vantages = slices.Insert(target.Vantages, at, &state.Vantage{Name: m.Vantage})
		}
		v := target.Vantages[at]
		v.Path, v.Arrived, v.Round = m.After, m.Arrived, target.Rounds
		forget(v, func(i int) bool { return target.Clock-v.Crossed[i] >= d.cfg.Memory })
		for _, as := range v.Path {
			switch i := slices.Index(v.Familiar, as); {
			case i >= 0:
				v.Crossed[i] = target.Clock
			case as == silent || slices.Contains(target.Accused, as):
			case len(v.Familiar) >= maxFamiliar:
				d.droppedFamiliar.Add(1)
			default:
				v.Familiar, v.Crossed = append(v.Familiar, as), append(v.Crossed, target.Clock)
			}
		}
	}
	target.Vantages = slices.DeleteFunc(target.Vantages, func(v *state.Vantage) bool { return target.Rounds-v.Round >= d.cfg.Memory })
}

func forget(v *state.Vantage, stale func(i int) bool) {
	for i := range slices.Backward(v.Familiar) {
		if stale(i) {
			v.Familiar, v.Crossed = slices.Delete(v.Familiar, i, i+1), slices.Delete(v.Crossed, i, i+1)
		}
	}
}

// sweep drops old anomalies, and targets that are no longer traced.
func (d *detector) sweep() {
	if d.task.Draining() {
		return
	}
	now := d.task.Now()
	for prefix, dossier := range d.dossiers.All() {
		n := len(dossier.Anomalies)
		dossier.Anomalies = slices.DeleteFunc(dossier.Anomalies, func(a *schemas.Anomaly) bool {
			return !a.Open && now.Sub(stream.Time(a.End)) > 2*d.cfg.Round
		})
		if len(dossier.Anomalies) == 0 {
			d.dossiers.Delete(prefix)
		} else if len(dossier.Anomalies) < n {
			d.dossiers.Put(prefix, dossier)
		}
	}
	for key, target := range d.targets.All() {
		if now.Sub(stream.Time(target.Began)) > forgetAfter {
			if target.Inquiry != nil {
				d.end(target, target.Began)
			}
			d.targets.Delete(key)
		}
	}
	if d.targets.Len()+d.dossiers.Len() > 0 {
		d.sweeper.By(now.Next(sweepStep))
	}
}
