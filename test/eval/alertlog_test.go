package eval_test

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// alertLog has every version of each alert, by id.
type alertLog map[string][]timedAlert

type timedAlert struct {
	at stream.Time
	*schemas.Alert
}

func (l alertLog) Write(at int64, record proto.Message) error {
	if a, ok := record.(*schemas.Alert); ok {
		l[a.Id] = append(l[a.Id], timedAlert{stream.Time(at), a})
	}
	return nil
}

// period includes its start and not its end.
type period struct{ from, to stream.Time }

var always = period{0, stream.Never}

// raised returns the alerts that came to meet some conditions during a period, or
// that were reopened or escalated then while they met them. Each is in its last
// version, with the time at which it first did so. They are ranked as in reports.
func (l alertLog) raised(during period, conditions ...condition) (found []timedAlert) {
	meets := func(a *schemas.Alert) bool {
		return a.GetOpen() && !slices.ContainsFunc(conditions, func(holds condition) bool { return !holds(a) })
	}
	for _, versions := range l {
		var before *schemas.Alert
		for _, v := range versions {
			if v.at >= during.from && v.at < during.to && meets(v.Alert) && (!meets(before) || v.Severity > before.Severity) {
				found = append(found, timedAlert{v.at, versions[len(versions)-1].Alert})
				break
			}
			before = v.Alert
		}
	}
	slices.SortFunc(found, func(a, b timedAlert) int {
		return cmp.Or(cmp.Compare(b.Severity, a.Severity), cmp.Compare(b.Confidence, a.Confidence), cmp.Compare(a.at, b.at), cmp.Compare(a.Id, b.Id))
	})
	return found
}

type condition func(*schemas.Alert) bool

func pages(a *schemas.Alert) bool { return a.Severity >= schemas.Severity_SEVERITY_WARNING }

// isAboutRoutes leaves out outages, and the kinds that other analyses raise.
func isAboutRoutes(a *schemas.Alert) bool {
	return a.Kind <= schemas.AlertKind_ALERT_KIND_PATH_ANOMALY && a.Kind != schemas.AlertKind_ALERT_KIND_VISIBILITY
}

func names(prefix string) condition {
	return func(a *schemas.Alert) bool { return a.Prefix == prefix || slices.Contains(a.SamplePrefixes, prefix) }
}

// reaches stands for the warnings on unlisted space, had they needed some other
// confidence. The alert for a mass leak has no count of monitors.
func reaches(confidence uint32) condition {
	return func(a *schemas.Alert) bool {
		return a.Confidence >= confidence && (a.Monitors >= 3 || a.AllMonitors == 0)
	}
}

func firstSuspect(a *schemas.Alert) uint32 {
	if len(a.Suspects) == 0 {
		return 0
	}
	return a.Suspects[0]
}

// printAlerts prints alerts with their evidence, so that each can be judged.
func printAlerts(title string, alerts []timedAlert) {
	fmt.Printf("\n%s\n\n", title)
	for _, a := range alerts {
		fmt.Println(strings.TrimSpace(fmt.Sprintf("%s  %-8s  %3d  %s  %s", clock(a.at), a.Severity.Text(), a.Confidence, a.Kind.Text(), a.Group)))
		for _, line := range slices.Concat([]string{a.Summary}, a.Evidence, a.SamplePaths[:min(len(a.SamplePaths), 2)]) {
			fmt.Println("    " + line)
		}
	}
	fmt.Println()
}

func utc(text string) stream.Time {
	t, err := time.Parse(time.DateTime, text)
	if err != nil {
		panic(err)
	}
	return stream.Time(t.UnixMicro())
}

func clock(at stream.Time) string { return at.UTC().Format(time.TimeOnly) }
