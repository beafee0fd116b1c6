package browse

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/needle-bgp/needle/internal/output/store"
	"github.com/needle-bgp/needle/internal/refdata/asnames"
)

// Alerts is the list of alerts.
type Alerts struct {
	Alerts []Alert `json:"alerts"`
}

// AlertFilters maps each choice of LoadAlerts to its condition.
var AlertFilters = map[string]string{
	"":         sent,
	"open":     sent + " AND state = 'open'",
	"critical": " AND severity = 'critical'",
	"watched":  " AND watched",
	"all":      "",
}

// LoadAlerts takes a key of AlertFilters.
func LoadAlerts(ctx context.Context, db Querier, s Scope, filter string) (*Alerts, error) {
	var a Alerts
	b := newBatch(ctx, db, s, nil)
	fetch(b, &a.Alerts, "alerts"+during+AlertFilters[filter]+gravestFirst+limited)
	return &a, b.wait()
}

// AlertDetail is one alert, with the others that were about its addresses then.
type AlertDetail struct {
	Alert   Alert   `json:"alert"`
	Related []Alert `json:"related"`
}

// LoadAlert returns ErrNotFound for an unknown id, as do the other details.
func LoadAlert(ctx context.Context, db Querier, s Scope, id string) (*AlertDetail, error) {
	alert, err := byID[Alert](ctx, db, s, "alerts", id)
	if err != nil {
		return nil, err
	}
	d := &AlertDetail{Alert: alert, Related: []Alert{}}
	prefix, err := ParsePrefix(alert.Prefix)
	if err != nil {
		return d, nil // It is about many prefixes, or none.
	}
	params := relatedTo(prefix)
	params["id"] = id
	b := newBatch(ctx, db, s.Around(alert.Start, alert.End), params)
	fetch(b, &d.Related, "alerts"+during+related+" AND id != {id:String}"+gravestFirst+limited)
	return d, b.wait()
}

// Incidents is the list of incidents, and of prefixes that do not settle.
type Incidents struct {
	Incidents []Incident `json:"incidents"`
	Flaps     []Flap     `json:"flaps"`
}

// LoadIncidents returns the heaviest.
func LoadIncidents(ctx context.Context, db Querier, s Scope) (*Incidents, error) {
	var in Incidents
	b := newBatch(ctx, db, s, nil)
	fetch(b, &in.Incidents, "incidents"+during+heaviestFirst+limited)
	fetch(b, &in.Flaps, "flaps"+during+" ORDER BY updates DESC, id LIMIT 1 BY prefix"+limited)
	return &in, b.wait()
}

// IncidentDetail is one incident with its parts, in time order.
type IncidentDetail struct {
	Incident Incident  `json:"incident"`
	Clusters []Cluster `json:"clusters"`
	Activity Activity  `json:"activity"`
}

// LoadIncident reads one.
func LoadIncident(ctx context.Context, db Querier, s Scope, id string) (*IncidentDetail, error) {
	incident, err := byID[Incident](ctx, db, s, "incidents", id)
	if err != nil {
		return nil, err
	}
	d := &IncidentDetail{Incident: incident}
	s = s.Around(incident.Start, &incident.End)
	b := newBatch(ctx, db, s, store.Params{"id": id})
	fetch(b, &d.Clusters, "clusters"+inDataset+" AND has(incidents, {id:String}) ORDER BY start, id"+limited)
	d.Activity.fetch(b, s)
	return d, b.wait()
}

// Quakes is the seismograph's page.
type Quakes struct {
	Activity Activity `json:"activity"`
	Quakes   []Quake  `json:"quakes"`
}

// LoadQuakes returns the largest.
func LoadQuakes(ctx context.Context, db Querier, s Scope) (*Quakes, error) {
	var q Quakes
	b := newBatch(ctx, db, s, nil)
	q.Activity.fetch(b, s)
	fetch(b, &q.Quakes, "quakes"+during+" ORDER BY magnitude DESC, id"+limited)
	return &q, b.wait()
}

// QuakeDetail is one quake, with the incidents that overlap it.
type QuakeDetail struct {
	Quake     Quake      `json:"quake"`
	Countries []Country  `json:"countries"`
	Incidents []Incident `json:"incidents"`
	Activity  Activity   `json:"activity"`
}

// Quakes returns the one, to be marked on its chart.
func (d *QuakeDetail) Quakes() []Quake { return []Quake{d.Quake} }

// Country is where some of a quake's ASes are registered. A change may involve
// several of them, so Share is that of the first, and not a sum.
type Country struct {
	Code  string   `json:"code"`
	ASes  []uint32 `json:"ases"`
	Share float64  `json:"share"`
}

// Countries groups the quake's ASes, the largest share first.
func (q Quake) Countries(names *asnames.List) []Country {
	countries := []Country{}
	for _, as := range slices.SortedStableFunc(slices.Values(q.ASes), func(a, b QuakeAS) int { return cmp.Compare(b.Share, a.Share) }) {
		code := names.Lookup(as.ASN).Country
		if i := slices.IndexFunc(countries, func(c Country) bool { return c.Code == code }); i >= 0 {
			countries[i].ASes = append(countries[i].ASes, as.ASN)
		} else if code != "" {
			countries = append(countries, Country{code, []uint32{as.ASN}, as.Share})
		}
	}
	return countries
}

// LoadQuake reads one.
func LoadQuake(ctx context.Context, db Querier, s Scope, id string, names *asnames.List) (*QuakeDetail, error) {
	quake, err := byID[Quake](ctx, db, s, "quakes", id)
	if err != nil {
		return nil, err
	}
	d := &QuakeDetail{Quake: quake, Countries: quake.Countries(names)}
	s = s.Around(quake.Start, &quake.End)
	b := newBatch(ctx, db, s, store.Params{"ids": strings.Join(quake.Incidents, ",")})
	fetch(b, &d.Incidents, "incidents"+inDataset+" AND id IN (SELECT arrayJoin(splitByChar(',', {ids:String})))"+heaviestFirst+" LIMIT 10")
	d.Activity.fetch(b, s)
	return d, b.wait()
}

// Peers is the sessions as they are now, and what BorderGuard found.
type Peers struct {
	Sessions        []Session       `json:"sessions"`
	Changes         []SessionChange `json:"changes"`
	Summaries       []PeerSummary   `json:"peer_summaries"`
	Inconsistencies []Inconsistency `json:"inconsistencies"`
}

const (
	troubledFirst = " ORDER BY indexOf(['feed_lost', 'down', 'loading', 'up'], state), source, peer_as, peer, view"
	inRange       = inDataset + " AND time >= " + fromTime + " AND time < " + toTime
)

// LoadPeers leaves out the changes with which a session first comes up.
func LoadPeers(ctx context.Context, db Querier, s Scope) (*Peers, error) {
	var p Peers
	b := newBatch(ctx, db, s, nil)
	fetch(b, &p.Sessions, "sessions"+inDataset+troubledFirst+limited)
	fetch(b, &p.Changes, "session_log"+inRange+` AND (source, peer, view) IN (
		SELECT source, peer, view FROM session_log`+inDataset+` AND state IN ('down', 'feed_lost')) ORDER BY time DESC, version DESC`+limited)
	fetch(b, &p.Summaries, "peer_summaries"+during+" ORDER BY open DESC, weight DESC, id"+limited)
	fetch(b, &p.Inconsistencies, "inconsistencies"+during+" ORDER BY open DESC, weight DESC, prefix, id"+limited)
	return &p, b.wait()
}

// Forwarding is what probes found.
type Forwarding struct {
	Detours []Detour `json:"detours"`
	Outages []Outage `json:"outages"`
	Repairs []Repair `json:"repairs"`
}

// LoadForwarding returns the latest.
func LoadForwarding(ctx context.Context, db Querier, s Scope) (*Forwarding, error) {
	var f Forwarding
	b := newBatch(ctx, db, s, nil)
	fetch(b, &f.Detours, "detours"+during+" ORDER BY start DESC, id"+limited)
	fetch(b, &f.Outages, "outages"+during+" ORDER BY start DESC, id"+limited)
	fetch(b, &f.Repairs, "repairs"+inDataset+" AND time >= "+fromTime+" AND outage IN (SELECT id FROM outages"+during+") ORDER BY time DESC, id"+limited)
	return &f, b.wait()
}
