package alerts

import (
	"slices"
	"time"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// A shift that is not undone is the new state of things, so its alert is resolved
// once it has been over for shiftOver.
const shiftOver = 30 * time.Minute

// relayReports raises warnings for the reports of other analyses.
func relayReports(t *stream.Task, alerts *register) {
	stream.On(t, topics.Incidents, func(in *schemas.Incident) {
		stale := t.Now().Sub(stream.Time(in.End)) > shiftOver
		if !in.Open || !in.Significant || in.Category == schemas.Category_CATEGORY_DISTANT || stale {
			return
		}
		key := "incident " + in.Id
		alerts.raise(key, &schemas.Alert{
			Kind: schemas.AlertKind_ALERT_KIND_INCIDENT, Severity: warning, Start: in.Start, Subject: in.Id, Summary: in.Summary,
			Suspects: nonZero(in.Neighbour.GetAsn(), in.Link.GetNear(), in.Link.GetFar(), in.OriginAs),
			Prefixes: in.Prefixes, Weight: in.Weight, SamplePrefixes: in.SamplePrefixes,
		})
		if in.Recovered != 0 {
			alerts.clear(key, in.End)
		} else {
			alerts.clearAfter(key, in.End, shiftOver)
		}
	})
	stream.On(t, topics.PeerSummaries, func(s *schemas.PeerSummary) {
		key := "peer " + s.Id
		// The summary's duration changes each minute, which is no news.
		if last := alerts.open.Get(key).GetAlert(); s.Open && s.Prefixes == last.GetPrefixes() {
			return
		}
		alerts.relay(key, &schemas.Alert{
			Kind: schemas.AlertKind_ALERT_KIND_INCONSISTENCY, Severity: warning, Open: s.Open, Start: s.Start, End: s.End,
			Subject: s.Id, Summary: s.Summary, Suspects: []uint32{s.PeerAs},
			Prefixes: s.Prefixes, Weight: s.Weight, SamplePrefixes: s.SamplePrefixes,
		})
	})
	stream.On(t, topics.Quakes, func(q *schemas.Quake) {
		alert := &schemas.Alert{
			Kind: schemas.AlertKind_ALERT_KIND_QUAKE, Severity: warning, Open: q.Open, Start: q.Start, End: q.End,
			Subject: q.Id, Summary: q.Summary,
		}
		if q.Local {
			alert.Severity = info // one noisy peer
		}
		for _, as := range q.Ases[:min(len(q.Ases), maxSamples)] {
			alert.Suspects = append(alert.Suspects, as.Asn)
		}
		alerts.relay("quake "+q.Id, alert)
	})
}

func nonZero(ases ...uint32) (list []uint32) {
	for _, as := range ases {
		if as != 0 && !slices.Contains(list, as) {
			list = append(list, as)
		}
	}
	return list
}
