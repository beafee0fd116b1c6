// Package report sums up a finite run for a person or a script.
package report

import (
	"cmp"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/input/files"
	"github.com/needle-bgp/needle/internal/refdata"
	"github.com/needle-bgp/needle/schemas"
)

// Report collects what is worth telling from a run's records. Its size follows
// the number of significant incidents and of flapping prefixes.
type Report struct {
	// Title heads the report, if set.
	Title string
	// Threshold is the weight from which an incident is significant.
	Threshold float64
	// Watching says that prefixes were watched, so that having no alert is news.
	Watching bool
	// Reference is what routes were judged against, or nil if that is unknown.
	Reference *refdata.Data
	// Mapping says that a file mapped addresses to ASes.
	Mapping bool
	// Input is set once the run has ended.
	Input *files.Summary

	totals      totals
	basis       schemas.Basis
	significant []*schemas.Incident
	lesser      []*schemas.Incident             // the heaviest that moved traffic
	flapping    map[string]*flapper             // by prefix
	peers       map[string]*schemas.PeerSummary // by id
	alerts      map[string]*schemas.Alert       // by id
	unrouted    map[string]*schemas.Anomaly     // listed prefixes with no route at first, by prefix
	detours     map[string]*schemas.Detour      // by id
	seismogram  Seismogram
}

type totals struct {
	bin                            schemas.Bin
	prefixes                       uint64
	events, continued, partial     uint64
	byCategory                     map[schemas.Category]uint64
	clusters, transfers, incidents uint64
	inconsistencies                uint64
	flaps                          map[schemas.FlapKind]uint64
}

// flapper is a prefix's episodes of flapping.
type flapper struct {
	worst    *schemas.Flap
	episodes map[schemas.FlapKind]int
}

// shownLesser is how many incidents below the threshold are kept.
const shownLesser = 5

// New returns an empty report.
func New(threshold float64) *Report {
	return &Report{
		Threshold: threshold,
		totals:    totals{byCategory: map[schemas.Category]uint64{}, flaps: map[schemas.FlapKind]uint64{}},
		flapping:  map[string]*flapper{},
		alerts:    map[string]*schemas.Alert{},
		unrouted:  map[string]*schemas.Anomaly{},
		detours:   map[string]*schemas.Detour{},
		peers:     map[string]*schemas.PeerSummary{},
	}
}

// Write takes any of the graph's records. It never fails.
func (r *Report) Write(_ int64, record proto.Message) error {
	t := &r.totals
	switch x := record.(type) {
	case *schemas.Event:
		t.events++
		t.byCategory[x.Category]++
		t.continued += one(x.Continued)
		t.partial += one(x.Partial)
	case *schemas.Bin:
		t.bin.Add(x)
	case *schemas.Census:
		t.prefixes += uint64(x.NewPrefixes)
	case *schemas.Traffic:
		r.basis = x.Basis
	case *schemas.Cluster:
		t.clusters += one(!x.Provisional)
		t.transfers += one(!x.Provisional && x.TableTransfer)
	case *schemas.Incident:
		if !x.Open {
			r.addIncident(x)
		}
	case *schemas.Inconsistency:
		t.inconsistencies += one(x.Version == 1)
	case *schemas.PeerSummary:
		r.peers[x.Id] = x
	case *schemas.Impact, *schemas.Quake:
		return r.seismogram.Write(0, record)
	case *schemas.Alert:
		r.addAlert(x)
	case *schemas.Anomaly:
		if slices.Contains(x.Signs, schemas.Sign_SIGN_NO_ROUTE) {
			r.unrouted[x.Prefix] = x
		}
	case *schemas.Detour:
		r.detours[x.Id] = x
	case *schemas.Flap:
		if !x.Open {
			r.addFlap(x)
		}
	}
	return nil
}

func one(yes bool) uint64 {
	if yes {
		return 1
	}
	return 0
}

func (r *Report) addIncident(in *schemas.Incident) {
	r.totals.incidents++
	switch {
	case in.Significant:
		i, _ := slices.BinarySearchFunc(r.significant, in, byStart)
		r.significant = slices.Insert(r.significant, i, in)
	case !isDistant(in):
		i, _ := slices.BinarySearchFunc(r.lesser, in, byWeight)
		r.lesser = slices.Insert(r.lesser, i, in)[:min(len(r.lesser)+1, shownLesser)]
	}
}

func (r *Report) addFlap(f *schemas.Flap) {
	r.totals.flaps[f.Kind]++
	p := r.flapping[f.Prefix]
	if p == nil {
		p = &flapper{worst: f, episodes: map[schemas.FlapKind]int{}}
		r.flapping[f.Prefix] = p
	}
	p.episodes[f.Kind]++
	if byUpdates(f, p.worst) < 0 {
		p.worst = f
	}
}

// incidents returns the significant incidents that moved traffic, and the rest.
func (r *Report) incidents() (moved, distant []*schemas.Incident) {
	for _, in := range r.significant {
		if isDistant(in) {
			distant = append(distant, in)
		} else {
			moved = append(moved, in)
		}
	}
	return moved, distant
}

// worstFlaps returns each flapping prefix's worst episode, worst first.
func (r *Report) worstFlaps() []*schemas.Flap {
	flaps := make([]*schemas.Flap, 0, len(r.flapping))
	for _, p := range r.flapping {
		flaps = append(flaps, p.worst)
	}
	slices.SortFunc(flaps, byUpdates)
	return flaps
}

// inconsistentPeers returns the peers' summaries, the heaviest first.
func (r *Report) inconsistentPeers() []*schemas.PeerSummary {
	return slices.SortedFunc(maps.Values(r.peers), func(a, b *schemas.PeerSummary) int {
		return cmp.Or(cmp.Compare(b.Weight, a.Weight), cmp.Compare(a.Id, b.Id))
	})
}

func isDistant(in *schemas.Incident) bool { return in.Category == schemas.Category_CATEGORY_DISTANT }

func byStart(a, b *schemas.Incident) int {
	return cmp.Or(cmp.Compare(a.Start, b.Start), cmp.Compare(a.Id, b.Id))
}

func byWeight(a, b *schemas.Incident) int {
	return cmp.Or(cmp.Compare(b.Weight, a.Weight), cmp.Compare(b.Prefixes, a.Prefixes), byStart(a, b))
}

func byUpdates(a, b *schemas.Flap) int {
	return cmp.Or(cmp.Compare(b.Updates, a.Updates), cmp.Compare(a.Prefix, b.Prefix), cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Start, b.Start))
}
