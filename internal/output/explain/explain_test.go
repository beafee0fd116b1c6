package explain_test

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/base/prose"
	"github.com/needle-bgp/needle/internal/output/explain"
	"github.com/needle-bgp/needle/schemas"
)

var noon = time.Date(2025, time.January, 1, 12, 0, 0, 0, time.UTC)

// at returns a record's time, some minutes after noon.
func at(minutes int) int64 { return noon.Add(time.Duration(minutes) * time.Minute).UnixMicro() }

// expectText checks that a text has some phrases, in order, and lacks those that
// begin with "!".
func expectText(t *testing.T, text string, phrases ...string) {
	t.Helper()
	rest := text
	for _, phrase := range phrases {
		if unwanted, ok := strings.CutPrefix(phrase, "!"); ok {
			if strings.Contains(text, unwanted) {
				t.Errorf("%q should not be in:\n%s", unwanted, text)
			}
		} else if _, rest, ok = strings.Cut(rest, phrase); !ok {
			t.Fatalf("%q is missing or out of order in:\n%s", phrase, text)
		}
	}
}

const info, warning, critical = schemas.Severity_SEVERITY_INFO, schemas.Severity_SEVERITY_WARNING, schemas.Severity_SEVERITY_CRITICAL

const prefix = "10.1.0.0/22"

func tell(t *testing.T, records ...proto.Message) string {
	t.Helper()
	story := explain.New(netip.MustParsePrefix(prefix))
	for _, record := range records {
		if err := story.Write(0, record); err != nil {
			t.Fatal(err)
		}
	}
	page := &prose.Page{Width: 1000}
	story.Tell(page, explain.Settings{Judged: true, Witnesses: 3, Watched: 50, Unwatched: 80, MinMonitors: map[string]uint32{"leak": 2}, VisibilityLoss: 0.5})
	return page.String()
}

func event(prefix string, minute int) *schemas.Event {
	return &schemas.Event{Prefix: prefix, Start: at(minute), Category: schemas.Category_CATEGORY_REACHABILITY_LOSS, Updates: 2, Routers: 1, OriginAs: 64500}
}

func TestAStoryHasThePrefixAndItsMoreSpecifics(t *testing.T) {
	text := tell(t, event("10.1.3.0/24", 2), event(prefix, 1), event("10.1.0.0/21", 3), event("10.1.4.0/24", 4), &schemas.Bin{})
	expectText(t, text, "None names this prefix.", "Events (2 reachability loss)",
		"2025-01-01 12:01:00  10.1.0.0/22: reachability loss, 2 updates from 1 router, origin AS64500.", "10.1.3.0/24", "!10.1.0.0/21", "!10.1.4.0/24")
}

func TestALongListKeepsItsLatestRows(t *testing.T) {
	var records []proto.Message
	for minute := range 13 {
		records = append(records, event(prefix, minute))
	}
	expectText(t, tell(t, records...), "The latest 12 of 13:", "!12:00:00", "12:01:00", "12:12:00")
	expectText(t, tell(t, records[:12]...), "!The latest", "12:00:00")
}

func TestTheLastVersionOfAnAlertIsTold(t *testing.T) {
	text := tell(t,
		&schemas.Alert{Id: "a", Prefix: prefix, Severity: warning, Summary: "Odd.", Start: at(0), Raised: at(1), Open: true},
		&schemas.Alert{Id: "a", Prefix: prefix, Severity: critical, Summary: "Hijacked.", Start: at(0), Raised: at(1), End: at(5)})
	expectText(t, text, "critical: Hijacked. Raised at 12:01:00, over at 2025-01-01 12:05:00.", "!warning")
}

func TestEachAnomalySaysWhyItDidOrDidNotAlert(t *testing.T) {
	const thief, unconfirmed = 64666, "too low even to store one as info, and a warning needs 80 (alerts.confidence.unwatched)."
	const leak = schemas.AlertKind_ALERT_KIND_LEAK
	type anomaly = schemas.Anomaly
	type alert = schemas.Alert
	suspects := []uint32{thief}
	for name, c := range map[string]struct {
		anomaly *anomaly
		alert   *alert
		want    string
	}{
		"its own alert":          {&anomaly{}, &alert{Prefix: prefix, Severity: critical, Suspects: suspects}, "It raised the critical alert above."},
		"a wider alert":          {&anomaly{}, &alert{Severity: warning, Suspects: suspects, Summary: "Many."}, "It is part of a wider warning alert: Many."},
		"a mass leak":            {&anomaly{Paths: []*schemas.Path{{Ases: []uint32{64501, 64502, thief}}}}, &alert{Kind: leak, Severity: critical, Suspects: []uint32{64502}}, "a wider critical alert"},
		"doubtful and unwatched": {&anomaly{}, &alert{Prefix: prefix, Severity: info, Suspects: suspects, Confidence: 79}, "is 79, where a warning needs 80 (alerts.confidence.unwatched)."},
		"doubtful and watched":   {&anomaly{}, &alert{Prefix: prefix, Subject: "odd", Watched: true, Confidence: 49}, "is 49, where a warning needs 50 (alerts.confidence.watched)."},
		"sure but seen by one": {
			&anomaly{}, &alert{Prefix: prefix, Subject: "odd", Kind: leak, Confidence: 80, Monitors: 1, AllMonitors: 6},
			"No warning: 1 monitor saw it, where a warning needs 2 (alerts.min_monitors.leak).",
		},
		"other settings":         {&anomaly{}, &alert{Prefix: prefix, Subject: "odd", Confidence: 80}, "meets the present thresholds"},
		"stored with no score":   {&anomaly{}, &alert{Prefix: prefix, Subject: "odd"}, "before alerts had a confidence"},
		"another AS's alert":     {&anomaly{Monitors: 3}, &alert{Prefix: prefix, Severity: warning, Suspects: []uint32{64500}}, unconfirmed},
		"an earlier alert":       {&anomaly{Monitors: 3}, &alert{Prefix: prefix, Severity: warning, Suspects: suspects, End: at(9)}, unconfirmed},
		"a later alert":          {&anomaly{Monitors: 3}, &alert{Prefix: prefix, Severity: warning, Suspects: suspects, Start: at(21)}, unconfirmed},
		"too few vantage points": {&anomaly{Monitors: 2}, &alert{}, "No alert: an unwatched prefix needs 3 monitors (alerts.witnesses)."},
		"a watched prefix":       {&anomaly{Monitors: 2, Watch: &schemas.Watch{Prefix: prefix}}, &alert{}, "It has no alert of its own."},
	} {
		t.Run(name, func(t *testing.T) {
			a := c.anomaly
			a.Id, a.Prefix, a.Suspects, a.Start, a.End, a.AllMonitors = "odd", prefix, suspects, at(10), at(20), 6
			a.Signs = []schemas.Sign{schemas.Sign_SIGN_NEW_ORIGIN}
			expectText(t, tell(t, a, c.alert), "Odd routes", schemas.Sign_SIGN_NEW_ORIGIN.Explain(), c.want)
		})
	}
}

func TestAnAlertShowsBothSidesOfItsEvidence(t *testing.T) {
	evidence := []string{"For: it is new.", "Against: a ROA allows it."}
	for _, alert := range []*schemas.Alert{{Prefix: prefix}, {SamplePrefixes: []string{"10.9.0.0/24", prefix}}} {
		alert.Confidence, alert.Evidence = 45, evidence
		expectText(t, tell(t, alert), "Confidence: 45 of 100", "For:", "It is new.\n", "Against:", "A ROA allows it.\n")
	}
}

func TestAQuietPrefixNamesTheThresholdThatWasNotMet(t *testing.T) {
	expectText(t, tell(t, event(prefix, 1)), "Odd routes", "50% of the monitors", "anomalies.visibility_loss", "!--watch")
}
