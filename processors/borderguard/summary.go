package borderguard

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/base/prose"
	"github.com/needle-bgp/needle/processors/internal/cause"
	"github.com/needle-bgp/needle/processors/internal/rowid"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// tally is one peer's open inconsistencies.
type tally struct {
	start int64
	// methods holds how each prefix was found; direct evidence is the better.
	methods map[string]schemas.Method
	open    []*schemas.Inconsistency
}

func (r *reporter) summarisePeers() {
	peers := map[int64]*tally{}
	for _, in := range r.open.All() {
		t := peers[int64(in.PeerAs)]
		if t == nil {
			t = &tally{start: in.Start, methods: map[string]schemas.Method{}}
			peers[int64(in.PeerAs)] = t
		}
		if method, ok := t.methods[in.Prefix]; !ok || in.Method < method {
			t.methods[in.Prefix] = in.Method
		}
		t.start, t.open = min(t.start, in.Start), append(t.open, in)
	}
	for as, last := range r.summaries.All() {
		if peers[as] == nil {
			s := proto.CloneOf(last)
			s.Open = false
			r.sendSummary(s)
			r.summaries.Delete(as)
		}
	}
	for _, as := range slices.Sorted(maps.Keys(peers)) {
		t := peers[as]
		s := proto.CloneOf(r.summaries.Get(as))
		if s == nil {
			s = &schemas.PeerSummary{Id: rowid.New(t.start, "peer", fmt.Sprint(as)), PeerAs: uint32(as), Start: t.start, Open: true}
		}
		if uint32(len(t.methods)) >= s.Prefixes {
			s.Prefixes, s.Basis, s.Shortfalls = uint32(len(t.methods)), r.meter.Basis(), t.shortfalls()
			s.Weight, s.SamplePrefixes = r.meter.Weigh(maps.Keys(t.methods))
		}
		r.sendSummary(s)
		r.summaries.Put(as, s)
	}
}

func (r *reporter) sendSummary(s *schemas.PeerSummary) {
	s.Version++
	s.End = int64(r.task.Now()) - 1
	s.Summary = letter(s)
	r.summarise(s)
}

func (t *tally) shortfalls() []*schemas.Shortfall {
	counts := map[string]*schemas.Shortfall{}
	for _, in := range t.open {
		if in.Method != t.methods[in.Prefix] {
			continue
		}
		for _, p := range in.Worse {
			key := where(p) + " " + p.Reason.Text()
			if counts[key] == nil {
				counts[key] = &schemas.Shortfall{Place: &schemas.Place{Router: p.Router, Neighbour: p.Neighbour, Reason: p.Reason}}
			}
			counts[key].Prefixes++
		}
	}
	sorted := slices.SortedFunc(maps.Values(counts), func(a, b *schemas.Shortfall) int {
		return cmp.Or(cmp.Compare(b.Prefixes, a.Prefixes), cmp.Compare(where(a.Place), where(b.Place)), cmp.Compare(a.Place.Reason, b.Place.Reason))
	})
	return sorted[:min(len(sorted), maxPlaces)]
}

func where(p *schemas.Place) string {
	if address := p.GetNeighbour().GetAddress(); address != "" {
		return p.Router.Text() + " (session " + address + ")"
	}
	return p.GetRouter().Text()
}

func how(reason schemas.Reason) string {
	switch reason {
	case schemas.Reason_REASON_MISSING:
		return "missing"
	case schemas.Reason_REASON_PATH_LENGTH:
		return "announced with a longer AS path"
	case schemas.Reason_REASON_ORIGIN:
		return "announced with a worse origin type"
	case schemas.Reason_REASON_MED:
		return "announced with a higher MED"
	default:
		return "missing or announced with a worse route"
	}
}

func describe(in *schemas.Inconsistency) string {
	const named = 3
	var places []string
	for _, p := range gravestPlaces(in.Worse, named) {
		text := how(p.Reason) + " at " + where(p)
		switch p.Reason {
		case schemas.Reason_REASON_PATH_LENGTH:
			text += ", namely " + p.Path
		case schemas.Reason_REASON_MED:
			text += fmt.Sprintf(", %d against %d", p.Med, in.Best.GetMed())
		default:
		}
		places = append(places, text)
	}
	if more := len(in.Worse) - named; len(in.Worse) == maxPlaces {
		places = append(places, "worse in at least "+prose.Count(more, "more place"))
	} else if more > 0 {
		places = append(places, "worse in "+prose.Count(more, "more place"))
	}
	return fmt.Sprintf("AS%d announces %s with the path %s at %s, but it is %s.", in.PeerAs, in.Prefix, in.Best.GetPath(), where(in.Best), strings.Join(places, "; "))
}

// letter writes a summary that makes sense to the peer's own engineers.
func letter(s *schemas.PeerSummary) string {
	const named = 5
	var parts []string
	for _, f := range s.Shortfalls[:min(len(s.Shortfalls), named)] {
		parts = append(parts, fmt.Sprintf("%s %s at %s", prose.Number(f.Prefixes), how(f.Place.Reason), where(f.Place)))
	}
	start := stream.Time(s.Start)
	span := prose.Duration(stream.Time(s.End).Sub(start))
	if s.Open {
		span += " so far"
	}
	return fmt.Sprintf("AS%d announced %s inconsistently across its sessions, from %s UTC for %s: %s. For example %s.",
		s.PeerAs, cause.Size{Prefixes: s.Prefixes, Weight: s.Weight, Basis: s.Basis}, start.UTC().Format("2006-01-02 15:04"), span,
		strings.Join(parts, "; "), strings.Join(s.SamplePrefixes, ", "))
}
