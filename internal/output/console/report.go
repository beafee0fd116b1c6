package console

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"html/template"
	"io"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/needle-bgp/needle/internal/output/console/browse"
	"github.com/needle-bgp/needle/schemas"
)

// A file must stay small enough to attach to a ticket.
const (
	shownGraphs = 5
	shownQuakes = 10
	shownRows   = 200
)

// document is the data of every page that a file has.
type document struct {
	Notes      []string
	Overview   browse.Overview
	Alerts     []browse.AlertDetail
	Prefixes   []*browse.Prefix
	Incidents  browse.Incidents
	Detailed   []browse.IncidentDetail
	Quakes     []*browse.QuakeDetail
	Peers      browse.Peers
	Forwarding browse.Forwarding
}

// WriteHTML writes a page that needs no other file and no network. The run lasted
// from first to last, and notes are shown above all else.
func (r *Report) WriteHTML(w io.Writer, first, last time.Time, notes []string) error {
	scope := browse.Scope{From: first.UTC().Truncate(time.Minute), To: last.UTC().Truncate(time.Minute).Add(time.Minute)}
	d, err := r.document(scope)
	if err != nil {
		return err
	}
	d.Notes = notes
	text, err := render(&site{names: r.names, anchors: d.anchors()}, "file", "report", d)
	if err == nil {
		_, err = w.Write(text)
	}
	return err
}

func (r *Report) document(s browse.Scope) (*document, error) {
	alerts, err1 := rowsOf[browse.Alert](sorted(r.alerts, gravestFirst))
	anomalies, err2 := rowsOf[browse.Anomaly](sorted(r.anomalies, func(a, b *schemas.Anomaly) int { return cmp.Compare(b.Start, a.Start) }))
	incidents, err3 := rowsOf[browse.Incident](r.incidents)
	flaps, err4 := rowsOf[browse.Flap](r.flaps)
	quakes, err5 := rowsOf[browse.Quake](sorted(r.quakes, func(a, b *schemas.Quake) int { return cmp.Compare(b.Magnitude, a.Magnitude) }))
	sessions, err6 := rowsOf[browse.Session](sorted(r.sessions, troubledFirst))
	summaries, err7 := rowsOf[browse.PeerSummary](sorted(r.summaries, func(a, b *schemas.PeerSummary) int { return cmp.Compare(b.Weight, a.Weight) }))
	detours, err8 := rowsOf[browse.Detour](sorted(r.detours, func(a, b *schemas.Detour) int { return cmp.Compare(b.Start, a.Start) }))
	if err := errors.Join(err1, err2, err3, err4, err5, err6, err7, err8); err != nil {
		return nil, err
	}
	d := &document{
		Overview: browse.Overview{
			Totals: r.totals, Activity: r.activity(s), Alerts: head(alerts, browse.FrontRows), Incidents: head(incidents, browse.FrontRows),
			Quakes: quakes, Feeds: browse.Feeds(sessions),
		},
		Incidents:  browse.Incidents{Incidents: incidents, Flaps: flaps},
		Peers:      browse.Peers{Sessions: head(sessions, shownRows), Summaries: head(summaries, pageRows)},
		Forwarding: browse.Forwarding{Detours: head(detours, pageRows)},
	}
	d.Overview.Totals.Quakes = uint64(len(quakes))
	for _, a := range alerts {
		d.addAlert(a)
		if p := r.prefix(s, a, alerts, anomalies, d.Prefixes); p != nil {
			d.Prefixes = append(d.Prefixes, p)
		}
	}
	for _, in := range incidents {
		if in.Significant {
			d.Detailed = append(d.Detailed, browse.IncidentDetail{Incident: in, Activity: r.activity(s.Around(in.Start, &in.End))})
		}
	}
	for _, q := range head(quakes, shownQuakes) {
		d.Quakes = append(d.Quakes, &browse.QuakeDetail{
			Quake: q, Countries: q.Countries(r.names), Activity: r.activity(s.Around(q.Start, &q.End)),
			Incidents: slices.DeleteFunc(slices.Clone(incidents), func(in browse.Incident) bool { return !slices.Contains(q.Incidents, in.ID) }),
		})
	}
	return d, nil
}

func head[T any](list []T, n int) []T { return list[:min(len(list), n)] }

func falseFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case b:
		return -1
	}
	return 1
}

func gravestFirst(a, b *schemas.Alert) int {
	return cmp.Or(cmp.Compare(b.Severity, a.Severity), cmp.Compare(b.Confidence, a.Confidence),
		falseFirst(b.Watched, a.Watched), falseFirst(b.Open, a.Open), cmp.Compare(b.Raised, a.Raised))
}

func troubledFirst(a, b *schemas.SessionStatus) int {
	const up = schemas.SessionState_SESSION_STATE_UP
	return cmp.Or(falseFirst(a.State == up, b.State == up), cmp.Compare(a.Session.Source, b.Session.Source), cmp.Compare(a.Session.PeerAs, b.Session.PeerAs))
}

func (d *document) addAlert(a browse.Alert) {
	t := &d.Overview.Totals
	if t.Alerts++; a.End == nil {
		t.Open++
	}
	if a.Severity == "critical" {
		t.Critical++
	}
	if len(d.Alerts) < pageRows {
		d.Alerts = append(d.Alerts, browse.AlertDetail{Alert: a})
	}
}

func (r *Report) activity(s browse.Scope) browse.Activity {
	a := browse.NewActivity(s)
	stepped := func(byMinute map[int64]float64) (samples []browse.Sample) {
		for _, minute := range slices.Sorted(maps.Keys(byMinute)) {
			t := time.UnixMicro(minute)
			if t.Before(s.From) || !t.Before(s.To) {
				continue
			}
			t = time.Unix(t.Unix()-t.Unix()%int64(a.Step), 0)
			if n := len(samples); n == 0 || !samples[n-1].Time.Equal(t) {
				samples = append(samples, browse.Sample{Time: t})
			}
			last := &samples[len(samples)-1]
			last.Value = max(last.Value, byMinute[minute])
		}
		return samples
	}
	a.Level, a.Updates = stepped(r.level), stepped(r.updates)
	return a
}

// prefix returns the page of a watched alert's prefix, unless it has one already
// or there are enough.
func (r *Report) prefix(s browse.Scope, a browse.Alert, alerts []browse.Alert, anomalies []browse.Anomaly, have []*browse.Prefix) *browse.Prefix {
	prefix, err := netip.ParsePrefix(a.Prefix)
	if err != nil || !a.Watched || len(have) == shownGraphs || slices.ContainsFunc(have, func(p *browse.Prefix) bool { return p.Prefix == prefix }) {
		return nil
	}
	s = s.Around(a.Start, a.End)
	p := &browse.Prefix{Prefix: prefix, From: s.From, To: s.To}
	if r.cut != nil && r.cut.Before(s.To) {
		p.Cut = r.cut
	}
	related := func(text string, start time.Time, end *time.Time) bool {
		other, err := netip.ParsePrefix(text)
		return err == nil && other.Overlaps(prefix) && start.Before(s.To) && (end == nil || !end.Before(s.From))
	}
	p.Alerts = slices.DeleteFunc(slices.Clone(alerts), func(a browse.Alert) bool { return !related(a.Prefix, a.Start, a.End) })
	p.Anomalies = slices.DeleteFunc(slices.Clone(anomalies), func(a browse.Anomaly) bool { return !related(a.Prefix, a.Start, a.End) })
	for other, routes := range r.routes {
		if other.Overlaps(prefix) {
			p.Routes = append(p.Routes, routes...)
		}
	}
	p.Routes = slices.DeleteFunc(p.Routes, func(route browse.Route) bool { return !route.Time.Before(s.To) })
	p.Downs = slices.DeleteFunc(slices.Clone(r.downs), func(down browse.SessionChange) bool { return !down.Time.Before(s.To) })
	return p
}

func (d *document) anchors() map[string]bool {
	anchors := map[string]bool{
		anchor("alerts", ""): len(d.Alerts) > 0, anchor("incidents", ""): true, anchor("quakes", ""): len(d.Quakes) > 0,
		anchor("peers", ""): true, anchor("forwarding", ""): len(d.Forwarding.Detours) > 0,
	}
	for _, a := range d.Alerts {
		anchors[anchor("alerts", a.Alert.ID)] = true
	}
	for _, p := range d.Prefixes {
		anchors[anchor("prefix", p.Prefix.String())] = true
	}
	for _, in := range d.Detailed {
		anchors[anchor("incidents", in.Incident.ID)] = true
	}
	for _, q := range d.Quakes {
		anchors[anchor("quakes", q.Quake.ID)] = true
	}
	return anchors
}

// inlined is the stylesheet and the script, with a policy that allows those alone.
// They are whole elements, since html/template would strip comments from the
// text that was hashed.
func inlined() (template.HTML, error) {
	style, styleErr := assets.ReadFile("assets/console.css")
	script, scriptErr := assets.ReadFile("assets/console.js")
	hash := func(text []byte) string { return base64.StdEncoding.EncodeToString(digest(string(text))) }
	return template.HTML(fmt.Sprintf(`<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'sha256-%s'; script-src 'sha256-%s'; base-uri 'none'">
<style>%s</style>
<script type="module">%s</script>`, hash(style), hash(script), style, script)), errors.Join(styleErr, scriptErr)
}
