package report

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/needle-bgp/needle/internal/base/prose"
	"github.com/needle-bgp/needle/internal/output/alerttext"
	"github.com/needle-bgp/needle/schemas"
)

// shownAlerts is how many alerts the terminal report lists.
const shownAlerts = 25

func (r *Report) addAlert(a *schemas.Alert) {
	if a.Severity > schemas.Severity_SEVERITY_INFO {
		r.alerts[a.Id] = a
	}
}

// sentAlerts returns the alerts of warning and above, in time order.
func (r *Report) sentAlerts() []*schemas.Alert {
	return slices.SortedFunc(maps.Values(r.alerts), byRaised)
}

func byRaised(a, b *schemas.Alert) int {
	return cmp.Or(cmp.Compare(a.Raised, b.Raised), cmp.Compare(a.Id, b.Id))
}

func (r *Report) writeAlerts(p *prose.Page) {
	// Incidents, quakes and peers have sections of their own.
	alerts := slices.DeleteFunc(r.sentAlerts(), func(a *schemas.Alert) bool {
		return a.Kind == schemas.AlertKind_ALERT_KIND_INCIDENT || a.Kind == schemas.AlertKind_ALERT_KIND_QUAKE || a.Kind == schemas.AlertKind_ALERT_KIND_INCONSISTENCY
	})
	if len(alerts) == 0 {
		if r.Watching {
			p.Heading("Alerts")
			p.Paragraph("", "No trouble with watched prefixes reached the severity of a warning.")
			r.writeBlindSpots(p)
		}
		return
	}
	p.Heading("Alerts" + outOf(shownAlerts, len(alerts), "gravest"))
	r.writeBlindSpots(p)
	slices.SortStableFunc(alerts, func(a, b *schemas.Alert) int {
		return cmp.Or(cmp.Compare(b.Severity, a.Severity), cmp.Compare(b.Confidence, a.Confidence),
			cmp.Compare(one(b.Watched), one(a.Watched)), cmp.Compare(b.Monitors, a.Monitors))
	})
	const indent = 17
	for _, a := range alerts[:min(len(alerts), shownAlerts)] {
		p.Blank()
		outcome := "Still open."
		if !a.Open {
			outcome = fmt.Sprintf("Over at %s, after %s.", utc(a.End).Format("15:04:05"), prose.Duration(utc(a.End).Sub(utc(a.Start))))
		}
		severity := a.Severity.Text()
		if a.Severity == schemas.Severity_SEVERITY_CRITICAL {
			severity = strings.ToUpper(severity)
		}
		p.Paragraph(fmt.Sprintf("  %-15s", utc(a.Raised).Format("2 Jan 15:04")), severity+": "+a.Summary+" "+outcome)
		alerttext.Field(p, indent, "Watched as", a.Description)
		alerttext.Weighing(p, indent, a.Confidence, a.Evidence)
		alerttext.Field(p, indent, "Path", a.SamplePaths[:min(len(a.SamplePaths), 1)]...)
	}
}
