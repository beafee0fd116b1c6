package browse

import (
	"context"
	"net/netip"
	"strconv"
	"time"

	"github.com/needle-bgp/needle/internal/output/store"
	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/refdata/asnames"
)

// ParseAS takes 64500 or AS64500.
func ParseAS(text string) (asn uint32, ok bool) {
	n, err := bgp.ParseAS(text)
	return n, err == nil
}

// Seen is a prefix that has had events.
type Seen struct {
	Prefix   string    `json:"prefix"`
	OriginAS uint32    `json:"origin_as"`
	Events   uint64    `json:"events"`
	Last     time.Time `json:"last"`
}

func seen(events string) string {
	return `(SELECT prefix, argMax(origin, start) AS origin_as, uniqExact(start) AS events, max(start) AS last FROM (
		SELECT prefix, origin_as AS origin, start FROM ` + events + ") GROUP BY prefix)"
}

// AS is what a scope holds about one AS.
type AS struct {
	AS        asnames.AS `json:"as"`
	Alerts    []Alert    `json:"alerts"`
	Incidents []Incident `json:"incidents"`
	Quakes    []Quake    `json:"quakes"`
	Sessions  []Session  `json:"sessions"`
	Prefixes  []Seen     `json:"prefixes"`
}

// LoadAS reads an AS's page.
func LoadAS(ctx context.Context, db Querier, s Scope, as asnames.AS) (*AS, error) {
	a := &AS{AS: as}
	b := newBatch(ctx, db, s, store.Params{"as": strconv.FormatUint(uint64(as.Number), 10)})
	fetch(b, &a.Prefixes, seen("events_rows PREWHERE origin_as = {as:UInt32}"+startsInRange)+" ORDER BY events DESC, prefix"+limited)
	fetch(b, &a.Alerts, "alerts"+during+" AND has(suspects, {as:UInt32})"+gravestFirst+limited)
	fetch(b, &a.Incidents, "incidents"+during+
		" AND has(arrayConcat([router_as, neighbour_as, link_near, link_far, origin_as], causes.from_as, causes.to_as), {as:UInt32})"+heaviestFirst+limited)
	fetch(b, &a.Quakes, "quakes"+during+" AND has(ases.asn, {as:UInt32}) ORDER BY start DESC"+limited)
	fetch(b, &a.Sessions, "sessions"+inDataset+" AND peer_as = {as:UInt32}"+troubledFirst+limited)
	return a, b.wait()
}

// Matches is the answer to a search.
type Matches struct {
	Query     string       `json:"query"`
	Prefixes  []Seen       `json:"prefixes"`
	ASes      []asnames.AS `json:"ases"`
	Sessions  []Session    `json:"sessions"`
	Alerts    []Alert      `json:"alerts"`
	Incidents []Incident   `json:"incidents"`
}

// Search finds the prefixes around an address or a prefix, an AS by its number,
// or any other text in names and summaries.
func Search(ctx context.Context, db Querier, s Scope, query string, names *asnames.List) (*Matches, error) {
	m := &Matches{query, []Seen{}, []asnames.AS{}, []Session{}, []Alert{}, []Incident{}}
	if asn, ok := ParseAS(query); ok {
		m.ASes = append(m.ASes, names.Lookup(asn))
		return m, nil
	}
	if prefix, err := ParsePrefix(query); err == nil {
		return m, m.near(ctx, db, s, prefix)
	}
	if query == "" {
		return m, nil
	}
	holds := func(text string) string { return " AND positionCaseInsensitiveUTF8(" + text + ", {text:String}) > 0" }
	b := newBatch(ctx, db, s, store.Params{"text": query})
	fetch(b, &m.Sessions, "sessions"+inDataset+holds("concat(source, ' ', peer)")+troubledFirst+limited)
	fetch(b, &m.Alerts, "alerts"+during+holds("concat(summary, ' ', description, ' ', `group`)")+gravestFirst+limited)
	fetch(b, &m.Incidents, "incidents"+during+holds("concat(summary, ' ', router_name)")+heaviestFirst+limited)
	m.ASes = names.Search(query, s.Limit)
	return m, b.wait()
}

func (m *Matches) near(ctx context.Context, db Querier, s Scope, prefix netip.Prefix) error {
	params := relatedTo(prefix)
	params["address"] = prefix.Addr().String()
	b := newBatch(ctx, db, s, params)
	fetch(b, &m.Prefixes, seen(eventsAlike+startsInRange+inside)+" ORDER BY toUInt8(substringIndex(prefix, '/', -1)) DESC, prefix"+limited)
	fetch(b, &m.Alerts, "alerts"+during+related+gravestFirst+limited)
	fetch(b, &m.Sessions, "sessions"+inDataset+" AND {address:String} IN (peer, source)"+troubledFirst+limited)
	return b.wait()
}
