package alerts

import (
	"slices"

	"github.com/needle-bgp/needle/schemas"
)

// relayDetour raises the alert for what traceroutes have found. If the route
// behind it has a milder alert, that one is escalated, and ends with the route.
func (r *routes) relayDetour(draft *schemas.Alert) {
	key := "detour " + draft.Subject
	if draft.Open && !r.book.has(key) {
		for _, e := range r.dossiers.Get(draft.Prefix).GetExhibits() {
			same := isOwnMoreSpecific(e.Anomaly) || slices.Contains(draft.Suspects, culprit(e.Anomaly))
			if last := r.book.open.Get(problem(e.Anomaly)).GetAlert(); same && last != nil && (last.Severity < draft.Severity || last.Subject == draft.Subject) {
				key = problem(e.Anomaly)
				break
			}
		}
	}
	r.book.relay(key, draft)
}
