package explain

import (
	"fmt"
	"slices"
	"strings"

	"github.com/needle-bgp/needle/internal/base/prose"
	"github.com/needle-bgp/needle/internal/output/alerttext"
	"github.com/needle-bgp/needle/schemas"
)

// isWide reports an alert that stands for the odd routes of many prefixes.
func isWide(alert row) bool {
	return alert.Prefix == "" && !slices.Contains([]string{"incident", "quake", "inconsistency"}, alert.Kind)
}

// standsFor reports whether an alert is about an anomaly, alone or among others.
func standsFor(alert, anomaly row) bool {
	overlaps := (alert.End.IsZero() || !alert.End.Before(anomaly.Start)) && (anomaly.End.IsZero() || !anomaly.End.Before(alert.Start))
	switch {
	case alert.Subject == anomaly.ID:
		return true
	case !overlaps, len(alert.Suspects) == 0, alert.Prefix != anomaly.Prefix && !isWide(alert):
		return false
	}
	// A mass leak stands for every path through the leaker, whoever else is suspected.
	crosses := func(path string) bool { return slices.Contains(strings.Fields(path), fmt.Sprint(alert.Suspects[0])) }
	return slices.Contains(anomaly.Suspects, alert.Suspects[0]) ||
		isWide(alert) && alert.Kind == "leak" && !anomaly.Watched && slices.ContainsFunc(anomaly.SamplePaths, crosses)
}

// outcome says what became of an anomaly.
func (s *Story) outcome(a row, c Settings) string {
	var stored *row
	for _, alert := range sorted(s.alerts) {
		switch {
		case !standsFor(alert, a):
		case alert.Severity != "info" && isWide(alert):
			return "It is part of a wider " + alert.Severity + " alert: " + alert.Summary
		case alert.Severity != "info":
			return "It raised the " + alert.Severity + " alert above."
		case !isWide(alert) && (stored == nil || alert.Subject == a.ID):
			stored = &alert
		}
	}
	switch {
	case stored != nil:
		return c.whyInfo(*stored)
	case a.Watched:
		return "It has no alert of its own."
	case slices.Contains(a.Signs, schemas.Sign_SIGN_LOST_VISIBILITY.Text()):
		return "No alert: lost visibility raises one only for a watched prefix."
	case a.Monitors < min(c.Witnesses, a.AllMonitors):
		return fmt.Sprintf("No alert: an unwatched prefix needs %s (alerts.witnesses).", prose.Count(min(c.Witnesses, a.AllMonitors), "monitor"))
	}
	return fmt.Sprintf("No alert: its confidence was too low even to store one as info, and a warning needs %d (alerts.confidence.unwatched).", c.Unwatched)
}

// whyInfo names each threshold for a warning that an alert did not meet.
func (c Settings) whyInfo(alert row) string {
	if e := alerttext.Sides(alert.Evidence); alert.Confidence == 0 && e.For == nil && e.Against == nil {
		return "No warning: it was stored as info, before alerts had a confidence."
	}
	level, setting := c.Unwatched, "unwatched"
	if alert.Watched {
		level, setting = c.Watched, "watched"
	}
	var unmet []string
	if alert.Confidence < level {
		unmet = append(unmet, fmt.Sprintf("its confidence is %d, where a warning needs %d (alerts.confidence.%s)", alert.Confidence, level, setting))
	}
	if least := min(c.MinMonitors[alert.Kind], alert.AllMonitors); alert.Monitors < least {
		unmet = append(unmet, fmt.Sprintf("%s saw it, where a warning needs %d (alerts.min_monitors.%s)", prose.Count(alert.Monitors, "monitor"), least, alert.Kind))
	}
	if unmet == nil {
		return "No warning, although it meets the present thresholds: it is a blackhole route, or was judged under other settings."
	}
	return "No warning: " + strings.Join(unmet, ", and ") + "."
}
