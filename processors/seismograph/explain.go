package seismograph

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/needle-bgp/needle/internal/base/prose"
	"github.com/needle-bgp/needle/processors/seismograph/internal/state"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// most is the share from which one explanation stands for the whole.
const most = 2.0 / 3

// explain fills in a report from the evidence (section III.E).
func (w *quakes) explain(q *state.Quake, r *schemas.Quake) {
	var excess vector
	for c := range excess {
		excess[c] = max(0, float64(q.Counts[c])-q.Normal[c])
	}
	// A file may lack the announcements and withdrawals.
	size := max(excess.updates(), slices.Max(excess[:]), 1)
	period := Period{q.Period}
	r.Magnitude = math.Round(100*math.Log10(size)) / 100
	r.DominantDirection, r.PeakDirection = period.Dominant(), period.Peak().GetDirection()
	r.Counters, r.Ases = rankCounters(q), w.rankASes()
	var kind string
	r.Nature, kind = w.nature(excess)
	reach := w.blameSessions(r)

	length := "a minute"
	if d := stream.Time(r.End).Sub(stream.Time(r.Start)); d > time.Minute {
		length = prose.Duration(d)
	}
	sentences := []string{
		fmt.Sprintf("Magnitude %.1f: %s above normal in %s, %s.", r.Magnitude, prose.Count(uint64(size), "update"), length, kind),
		reach, tellAS(r), tellPrefix(r),
	}
	if r.Provisional {
		sentences = append(sentences, "Normal was still being learned, so this is provisional.")
	}
	if !r.Open && w.task.Draining() {
		sentences = append(sentences, "The input ended too soon to be sure that it was over.")
	}
	r.Summary = strings.Join(slices.DeleteFunc(sentences, func(s string) bool { return s == "" }), " ")
}

// rankCounters lists the counters that rose, the most surprising first.
func rankCounters(q *state.Quake) (list []*schemas.CounterExcess) {
	var risen []int
	for c := range width {
		if float64(q.Counts[c]) > q.Normal[c] {
			risen = append(risen, c)
		}
	}
	slices.SortStableFunc(risen, func(a, b int) int { return cmp.Compare(q.Surprise[b], q.Surprise[a]) })
	for _, c := range risen {
		list = append(list, &schemas.CounterExcess{Counter: counterNames[c], Count: q.Counts[c], Normal: rounded(q.Normal[c])})
	}
	return list
}

// nature weighs the paper's forwarding counters against its pathological ones.
// It has wa_dup among both, so each gets half. Routes that were not known before
// are in neither, and count as forwarding change.
func (cs counters) nature(excess vector) (schemas.Nature, string) {
	type part struct {
		size float64
		text string
	}
	var unseen float64
	if compared := (counters{aaDiff, aaDup1, aaDup2, waDup, waDiff}); !slices.ContainsFunc(compared, func(c int) bool { return !slices.Contains(cs, c) }) {
		unseen = excess[announcements]
		for _, c := range compared {
			unseen = max(0, unseen-excess[c])
		}
	}
	returns := part{excess[waDup] / 2, "routes withdrawn and announced again"}
	lead := func(parts ...part) (sum float64, text string) {
		for _, p := range parts {
			sum += p.size
		}
		return sum, slices.MaxFunc(parts, func(a, b part) int { return cmp.Compare(a.size, b.size) }).text
	}
	forwarding, change := lead(part{excess[aaDiff] + excess[waDiff], "new paths"}, part{unseen, "routes not seen before"},
		part{excess[aw], "withdrawals"}, part{excess[aaDup2], "changed attributes"}, returns)
	pathological, noise := lead(part{excess[aaDup1], "duplicate announcements"}, part{excess[wwDup], "duplicate withdrawals"}, returns)
	switch sum := forwarding + pathological; {
	case sum == 0:
		return schemas.Nature_NATURE_UNKNOWN, "which these counters do not show to be either forwarding change or pathological"
	case forwarding >= most*sum:
		return schemas.Nature_NATURE_FORWARDING, "mostly forwarding change, led by " + change
	case pathological >= most*sum:
		return schemas.Nature_NATURE_PATHOLOGICAL, "mostly pathological, led by " + noise
	}
	return schemas.Nature_NATURE_MIXED, "part forwarding change and part pathological, led by " + prose.List(slices.Compact([]string{change, noise}))
}

// rankASes orders ASes by their terms in the relative entropy between the quake
// and normal times. That puts an AS that is on many paths now, and on few
// otherwise, ahead of a transit AS or a peer that is on many at any time.
func (w *quakes) rankASes() (list []*schemas.ASShare) {
	all, usually := float64(w.byAS.Get(allASes).GetUpdates()), w.ases.total(allASes)
	evidence := func(share, normal float64) float64 { return share * math.Log(share/normal) }
	for as, part := range w.byAS.All() {
		// The added changes stand for doubt about an AS that has not been seen.
		share, normal := float64(part.Updates)/all, (w.ases.total(uint64(as))+1)/(usually+100)
		if as != allASes && share >= 0.01 && share > normal {
			list = append(list, &schemas.ASShare{Asn: uint32(as), Share: share, Normal: normal})
		}
	}
	slices.SortStableFunc(list, func(a, b *schemas.ASShare) int {
		return cmp.Compare(evidence(b.Share, b.Normal), evidence(a.Share, a.Normal))
	})
	list = list[:min(len(list), listedASes)]
	for _, as := range list {
		as.Share, as.Normal = rounded(as.Share), rounded(as.Normal)
	}
	return list
}

// blameSessions sets a report's sessions and whether it is local, and says so.
func (w *quakes) blameSessions(r *schemas.Quake) string {
	var total float64
	var all []*schemas.SessionShare
	byPeer := map[uint32]float64{}
	for _, part := range w.bySession.All() {
		total += float64(part.Updates)
		byPeer[part.Session.PeerAs] += float64(part.Updates)
		all = append(all, &schemas.SessionShare{Session: part.Session, Share: float64(part.Updates)})
	}
	if total == 0 {
		return ""
	}
	slices.SortStableFunc(all, func(a, b *schemas.SessionShare) int { return cmp.Compare(b.Share, a.Share) })
	needed, covered := 0, 0.0
	for _, s := range all {
		if covered < most*total {
			needed, covered = needed+1, covered+s.Share
		}
		s.Share = rounded(s.Share / total)
	}
	r.Sessions = slices.DeleteFunc(slices.Clone(all[:min(len(all), listedSessions)]), func(s *schemas.SessionShare) bool { return s.Share == 0 })
	top := all[0]
	peer := byPeer[top.Session.PeerAs] / total
	r.Local = len(all) > 1 && top.Share >= most || len(byPeer) > 1 && peer >= most
	switch {
	case len(all) == 1:
		return fmt.Sprintf("It came from %s, the only active session, so its reach is unknown.", top.Session.Text())
	case top.Share >= most:
		return fmt.Sprintf("It looks local: %s came from %s, one of %d active sessions.", prose.Percent(top.Share), top.Session.Text(), len(all))
	case r.Local:
		return fmt.Sprintf("It looks local: %s came from the sessions with AS%d.", prose.Percent(peer), top.Session.PeerAs)
	}
	return fmt.Sprintf("Two thirds came from %d of %d active sessions, led by %s with %s.", needed, len(all), top.Session.Text(), prose.Percent(top.Share))
}

func tellAS(r *schemas.Quake) string {
	// Duplicates are not tallied, so the paths do not explain them.
	if len(r.Ases) == 0 || r.Nature == schemas.Nature_NATURE_PATHOLOGICAL {
		return ""
	}
	as := r.Ases[0]
	return fmt.Sprintf("AS%d was on %s of the paths that changed, against %s normally.", as.Asn, prose.Percent(as.Share), prose.Percent(max(as.Normal, 1e-6)))
}

// tellPrefix names a prefix only if it is a noticeable part of the whole.
func tellPrefix(r *schemas.Quake) string {
	if len(r.Prefixes) == 0 || excessOf(r.Prefixes[0]) < math.Pow(10, r.Magnitude)/20 {
		return ""
	}
	p := r.Prefixes[0]
	text := fmt.Sprintf("%s had %s in an hour", p.Prefix, prose.Count(p.Updates, "update"))
	if p.Limit > 0 {
		text += fmt.Sprintf(", against at most %s normally", prose.Number(uint64(math.Ceil(p.Limit))))
	}
	return text + "."
}
