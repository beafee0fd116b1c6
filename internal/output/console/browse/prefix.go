package browse

import (
	"context"
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/needle-bgp/needle/internal/output/store"
)

// ParsePrefix takes a prefix or an address, and clears the host bits.
func ParsePrefix(text string) (netip.Prefix, error) {
	if addr, err := netip.ParseAddr(text); err == nil {
		return addr.Unmap().Prefix(addr.Unmap().BitLen())
	}
	prefix, err := netip.ParsePrefix(text)
	return prefix.Masked(), err
}

const (
	// alike is a quick test of the text, which every related prefix passes.
	alike = "(prefix IN {covering:Array(String)} OR startsWith(prefix, {stem:String}))"
	// related holds for the prefixes that cover, equal or lie inside the one given
	// to relatedTo.
	related = " AND " + alike + inside
	// inside completes alike.
	inside = ` AND (has({covering:Array(String)}, prefix) OR prefix != '' AND
		toIPv6OrDefault(substringIndex(prefix, '/', 1)) BETWEEN toIPv6({first:String}) AND IPv6CIDRToRange(toIPv6({first:String}), {bits:UInt8}).2)`
	// The views would merge all of a large table's rows before they filtered them, so
	// these read the rows themselves, and a query must skip repeats.
	eventsAlike   = "events_rows PREWHERE " + alike
	updatesAlike  = "updates_rows PREWHERE " + alike
	startsInRange = inDataset + " AND start >= " + fromTime + " AND start < " + toTime
)

func relatedTo(p netip.Prefix) store.Params {
	// A shorter cover is a default route or a part of one, and says nothing.
	const shortest = 8
	covering := []string{p.String()}
	for bits := shortest; bits < p.Bits(); bits++ {
		covering = append(covering, netip.PrefixFrom(p.Addr(), bits).Masked().String())
	}
	return store.Params{
		"prefix":   p.String(),
		"covering": "['" + strings.Join(covering, "','") + "']",
		"stem":     stem(p),
		"first":    netip.AddrFrom16(p.Addr().As16()).String(),
		"bits":     strconv.Itoa(p.Bits() + 128 - p.Addr().BitLen()),
	}
}

// stem returns text with which every prefix inside p begins.
func stem(p netip.Prefix) string {
	separator, width := ".", 8
	if p.Addr().Is6() {
		separator, width = ":", 16
	}
	groups := strings.Split(p.Addr().String(), separator)
	var text strings.Builder
	for _, group := range groups[:min(p.Bits()/width, len(groups)-1)] {
		if p.Addr().Is6() && (group == "" || group == "0") { // Zeros may be written as ::.
			break
		}
		text.WriteString(group + separator)
	}
	return text.String()
}

// MaxRoutes is the most updates that are read for one graph.
const MaxRoutes = 5000

// maxEvidence is how many alerts, and how many anomalies, name a graph's suspects.
const maxEvidence = 1000

// Prefix is what happened to a prefix, to those that cover it and to its
// more-specifics.
type Prefix struct {
	Prefix    netip.Prefix `json:"prefix"`
	From      time.Time    `json:"-"`
	To        time.Time    `json:"-"`
	Alerts    []Alert      `json:"alerts"`
	Anomalies []Anomaly    `json:"anomalies"`
	Events    []Event      `json:"events"`
	Flaps     []Flap       `json:"flaps"`
	// Routes are in time order. Those from before the scope are the last of each
	// session. There are none unless updates are stored.
	Routes []Route `json:"routes"`
	// Cut is the time of the last route, if there were more than MaxRoutes.
	Cut *time.Time `json:"routes_cut_at"`
	// Partial says that there were too many routes from before the scope to read.
	Partial bool `json:"earlier_routes_cut"`
	// These are past the limit on lists, but still say which routes are suspect.
	MoreAlerts    []Alert   `json:"-"`
	MoreAnomalies []Anomaly `json:"-"`
	// Downs are the times at which sessions lost all their routes.
	Downs []SessionChange `json:"session_downs"`
}

// LoadPrefix reads a prefix's page.
func LoadPrefix(ctx context.Context, db Querier, s Scope, prefix netip.Prefix) (*Prefix, error) {
	p := &Prefix{Prefix: prefix, From: s.From, To: s.To}
	var before []Route
	b := newBatch(ctx, db, s, relatedTo(prefix))
	fetch(b, &p.Events, eventsAlike+startsInRange+inside+" ORDER BY start DESC, prefix"+limited)
	const session = " source, peer, view, prefix, path_id"
	most := " LIMIT " + strconv.Itoa(MaxRoutes)
	fetch(b, &p.Routes, updatesAlike+inRange+inside+" ORDER BY time, ordinal,"+session+most)
	fetch(b, &before, updatesAlike+inDataset+" AND time < "+fromTime+inside+" ORDER BY time DESC, ordinal DESC LIMIT 1 BY"+session+most)
	fetch(b, &p.Downs, "session_log"+inDataset+" AND state = 'down' AND time < "+toTime+" ORDER BY time DESC"+most)
	evidence := " LIMIT " + strconv.Itoa(max(s.Limit, maxEvidence))
	fetch(b, &p.Alerts, "alerts"+during+" AND (has(sample_prefixes, {prefix:String}) OR 1"+related+")"+gravestFirst+evidence)
	fetch(b, &p.Anomalies, "anomalies_rows FINAL PREWHERE "+alike+during+inside+" ORDER BY prefix = {prefix:String} DESC, start DESC, id"+evidence)
	fetch(b, &p.Flaps, "flaps"+during+related+" ORDER BY start DESC, id"+limited)
	if err := b.wait(); err != nil {
		return nil, err
	}
	p.Alerts, p.MoreAlerts = cutAt(p.Alerts, s.Limit)
	p.Anomalies, p.MoreAnomalies = cutAt(p.Anomalies, s.Limit)
	p.Partial = len(before) == MaxRoutes
	if len(p.Routes) == MaxRoutes {
		p.Cut = new(p.Routes[MaxRoutes-1].Time)
	}
	// LIMIT BY would keep ClickHouse from reading only the rows that it returns.
	p.Events = slices.CompactFunc(p.Events, func(a, b Event) bool { return a.Prefix == b.Prefix && a.Start.Equal(b.Start) })
	p.Routes = slices.CompactFunc(p.Routes, func(a, b Route) bool { return reflect.DeepEqual(a, b) })
	slices.Reverse(before)
	p.Routes = append(before, p.Routes...)
	return p, nil
}

func cutAt[T any](list []T, n int) (first, rest []T) {
	n = min(n, len(list))
	return list[:n], list[n:]
}
