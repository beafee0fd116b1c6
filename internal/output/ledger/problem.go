package ledger

import (
	"slices"

	"github.com/needle-bgp/needle/schemas"
)

// aboutRoutes reports whether an alert blames an AS for routes. Such an alert can
// change its kind as the evidence grows.
func aboutRoutes(a *schemas.Alert) bool {
	return slices.Contains([]schemas.AlertKind{
		schemas.AlertKind_ALERT_KIND_HIJACK, schemas.AlertKind_ALERT_KIND_FORGED_PATH, schemas.AlertKind_ALERT_KIND_LEAK,
		schemas.AlertKind_ALERT_KIND_MISORIGINATION, schemas.AlertKind_ALERT_KIND_MORE_SPECIFIC, schemas.AlertKind_ALERT_KIND_RPKI_INVALID,
		schemas.AlertKind_ALERT_KIND_POLICY, schemas.AlertKind_ALERT_KIND_PATH_ANOMALY, schemas.AlertKind_ALERT_KIND_INTERCEPTION,
	}, a.Kind)
}

// culprit returns the likeliest offender, or 0.
func culprit(a *schemas.Alert) uint32 {
	if len(a.Suspects) == 0 {
		return 0
	}
	return a.Suspects[0]
}

// likeness is 0 if two alerts for one prefix, or for none, are about different
// problems. Otherwise it is higher the more they have in common.
func likeness(a, b *schemas.Alert) (score int) {
	if !related(a, b) {
		return 0
	}
	for _, same := range []bool{true, a.Subject == b.Subject, culprit(a) == culprit(b), a.Kind == b.Kind, slices.Equal(a.Suspects, b.Suspects)} {
		if score *= 2; same {
			score++
		}
	}
	return score
}

func related(a, b *schemas.Alert) bool {
	if aboutRoutes(a) && aboutRoutes(b) {
		switch {
		case a.Prefix == "":
			return culprit(a) == culprit(b) && a.Watched == b.Watched && a.Group == b.Group
		case a.Kind == schemas.AlertKind_ALERT_KIND_HIJACK || b.Kind == schemas.AlertKind_ALERT_KIND_HIJACK:
			return culprit(a) == culprit(b) // It is the origin, which is not in doubt.
		case a.Kind == schemas.AlertKind_ALERT_KIND_MORE_SPECIFIC || b.Kind == schemas.AlertKind_ALERT_KIND_MORE_SPECIFIC:
			return true // A new prefix is one problem, whoever is suspected of it.
		}
		return culprit(a) == culprit(b) || slices.Contains(a.Suspects, culprit(b)) && slices.Contains(b.Suspects, culprit(a))
	}
	if a.Kind != b.Kind {
		return false
	}
	// The subjects of these kinds are ids, which a crash changes.
	switch a.Kind {
	case schemas.AlertKind_ALERT_KIND_QUAKE:
		return true
	case schemas.AlertKind_ALERT_KIND_VISIBILITY:
		return a.Watched == b.Watched && a.Group == b.Group
	case schemas.AlertKind_ALERT_KIND_INCIDENT, schemas.AlertKind_ALERT_KIND_INCONSISTENCY:
		return culprit(a) == culprit(b) || a.Subject == b.Subject
	default:
		return a.Subject == b.Subject
	}
}
