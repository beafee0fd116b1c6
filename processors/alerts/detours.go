package alerts

import (
	"net/netip"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/refdata/watchlist"
	"github.com/needle-bgp/needle/schemas"
)

// relayDetour raises the alert for what traceroutes have found. If the route
// behind it has a milder alert, that one is escalated, and ends with the route.
func (r *routes) relayDetour(draft *schemas.Alert) {
	key := "detour " + draft.Subject
	if prefix, err := netip.ParsePrefix(draft.Prefix); err == nil && draft.Open {
		if entry := r.links.data.Watch.Match(prefix); entry != nil && !entry.Monitors(watchlist.Hijack) && !entry.Monitors(watchlist.Path) {
			return
		}
	}
	if draft.Open && !r.alerts.has(key) {
		for _, e := range r.byPrefix.Get(draft.Prefix).GetOpen() {
			same := isOwnMoreSpecific(e.Anomaly) || slices.Contains(draft.Suspects, culprit(e.Anomaly))
			if last := r.alerts.open.Get(e.Problem).GetAlert(); same && last != nil && supersedes(draft, last) {
				key, draft = e.Problem, proto.CloneOf(draft)
				draft.Confidence = max(draft.Severity.Confidence(), last.Confidence)
				break
			}
		}
	}
	r.alerts.relay(key, draft)
}

// supersedes reports whether a detour says more than the alert about its route. A
// critical hijack keeps its own alert, so that the interception pages again.
func supersedes(detour, route *schemas.Alert) bool {
	explainsPath := route.Severity == detour.Severity && route.Kind != schemas.AlertKind_ALERT_KIND_HIJACK && isInterception(detour)
	return route.Severity < detour.Severity || route.Subject == detour.Subject || explainsPath
}
