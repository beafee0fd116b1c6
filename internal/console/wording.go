package console

import (
	"cmp"
	"fmt"
	"html/template"
	"math"
	"strings"
	"time"

	"golang.org/x/text/language"
	"golang.org/x/text/language/display"

	"github.com/needle-bgp/needle/internal/console/browse"
	"github.com/needle-bgp/needle/internal/prose"
)

// wording is how templates write values. Every time is in UTC.
var wording = template.FuncMap{
	"when":    func(t time.Time) string { return t.UTC().Format("2 Jan 15:04") },
	"instant": func(t time.Time) string { return t.UTC().Format("2 Jan 2006, 15:04:05") },
	"input":   func(t time.Time) string { return t.UTC().Format(inputTime) },
	"lasted":  func(from, to time.Time) string { return prose.Duration(to.Sub(from)) },
	"percent": prose.Percent,
	"n32":     prose.Number[uint32],
	"n64":     prose.Number[uint64],
	"round":   func(x float64) string { return prose.Number(int64(math.Round(x))) },
	"count":   prose.Count[int],
	"count32": prose.Count[uint32],
	"bar":     func(share float64) string { return fmt.Sprintf("%.1f%%", 100*min(max(share, 0.01), 1)) },
	"words":   words,
	"label":   func(name string) string { return capital(words(name)) },
	"basis":   basis,
	"counter": func(name string) string { return cmp.Or(counters[name], words(name)) },
	"times":   timesNormal,
	"path":    pathOf,
	"tally":   tally,
	"clip":    clip,
	"country": country,
}

var phrases = map[string]string{
	"misorigination":    "mis-origination",
	"more_specific":     "more-specific",
	"new_more_specific": "new more-specific",
	"rpki_invalid":      "RPKI-invalid",
	"aspa_invalid":      "ASPA-invalid",
	"med":               "MED",
	"med_oscillation":   "MED oscillation",
	"visibility":        "lost visibility",
	"leak":              "route leak",
	"distant":           "distant change",
	"internal":          "internal change",
	"single_external":   "one external change",
	"multiple_external": "several external changes",
}

func words(name string) string { return cmp.Or(phrases[name], strings.ReplaceAll(name, "_", " ")) }

func capital(text string) string {
	if text == "" {
		return ""
	}
	return strings.TrimSuffix(prose.Sentence(text), ".")
}

var counters = map[string]string{
	"updates":       "Update messages",
	"announcements": "Announcements",
	"withdrawals":   "Withdrawals",
	"aa_diff":       "Announced with another path",
	"aa_dup1":       "Announced again, unchanged",
	"aa_dup2":       "Same path, other attributes",
	"aw":            "Announced, then withdrawn",
	"ww_dup":        "Withdrawn again",
	"wa_dup":        "Back with the same path",
	"wa_diff":       "Back with another path",
}

func basis(name string) string {
	if name == "prefixes" {
		return "of the table"
	}
	return "of traffic"
}

func timesNormal(c browse.QuakeCounter) string {
	if c.Normal < 1 {
		return "new"
	}
	return fmt.Sprintf("%.1f×", float64(c.Count)/c.Normal)
}

// tally says what an event did to the routers' routes.
func tally(changes []browse.Change) string {
	var gained, lost, moved, returned int
	for _, c := range changes {
		switch {
		case c.Transient:
			returned++
		case c.FromNeighbour == "":
			gained++
		case c.ToNeighbour == "":
			lost++
		default:
			moved++
		}
	}
	var parts []string
	for i, n := range []int{gained, lost, moved, returned} {
		if n > 0 {
			parts = append(parts, fmt.Sprint(n, " ", []string{"gained a route", "lost theirs", "moved", "left and came back"}[i]))
		}
	}
	return strings.Join(parts, ", ")
}

func country(code string) string {
	region, err := language.ParseRegion(code)
	if err != nil {
		return code
	}
	return cmp.Or(display.English.Regions().Name(region), code)
}

func clip(length int, text string) string {
	if runes := []rune(text); len(runes) > length {
		return string(runes[:length-1]) + "…"
	}
	return text
}
