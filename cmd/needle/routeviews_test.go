package main

import (
	"math"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/testenv"
)

// analyzeRouteViews checks a folder's counts against those of a separate model,
// which does not merge AS4_PATH and so may differ a little.
func analyzeRouteViews(t *testing.T, folder string) jsonReport {
	expected := decodeJSON[map[string]map[string]int](t, contentOf(t, testenv.Data(t, "mrt/expected-counts.json")))[folder]
	if len(expected) == 0 {
		t.Fatalf("no counts are expected of %s", folder)
	}
	report := analyzeJSON(t, testenv.Data(t, "mrt/"+folder))
	for name, want := range expected {
		tolerance := 0.001
		if name == "clusters" {
			tolerance = 0.01
		}
		if got := report.Counts[name]; math.Abs(float64(got-want)) > tolerance*float64(want) {
			t.Errorf("%s: got %d, want %d", name, got, want)
		}
	}
	return report
}

func TestRouteViews2024(t *testing.T) { analyzeRouteViews(t, "routeviews-2024") }

func TestRouteViews2008(t *testing.T) {
	testenv.OnlyLong(t, "long")
	report := analyzeRouteViews(t, "routeviews-2008")
	perDay := map[string]int{}
	for _, in := range report.Incidents {
		perDay[in.Start.Format(time.DateOnly)]++
	}
	for day, n := range perDay {
		if n > 30 {
			t.Errorf("%d significant incidents moved traffic on %s, want at most 30", n, day)
		}
	}

	// leaving finds the one incident in which a peer left AS1239 at about a time.
	leaving := func(peer string, at time.Time) jsonRow {
		var found []jsonRow
		for _, in := range report.Incidents {
			if in.Router == peer && in.Causes[0].FromAS == 1239 && in.Start.Before(at.Add(5*time.Minute)) && in.End.After(at) {
				found = append(found, in)
			}
		}
		if len(found) != 1 {
			t.Fatalf("%s leaving AS1239 at %v is %d incidents: %+v", peer, at, len(found), found)
		}
		return found[0]
	}
	at := time.Date(2008, time.February, 23, 3, 20, 0, 0, time.UTC)
	if in := leaving("206.24.210.100", at); !in.Start.Before(at.Add(time.Minute)) || in.End.Before(at.Add(3*time.Minute)) {
		t.Errorf("the shift from 03:20 to 03:23 is reported as %+v", in)
	}
	// The incident also holds the smaller moves in the minutes around its peak.
	at = time.Date(2008, time.February, 23, 10, 16, 0, 0, time.UTC)
	if in := leaving("154.11.11.113", at); !within(in.Start, at, 5*time.Minute) || math.Abs(float64(in.Prefixes)/29_000-1) > 0.15 {
		t.Errorf("the shift of about 29,000 prefixes at 10:16 is reported as %+v", in)
	}
}
