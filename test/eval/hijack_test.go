package eval_test

import (
	"encoding/csv"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// realAttack is an event that Cho and others labelled, with needle's alerts for it.
type realAttack struct {
	name, prefix     string
	culprits         []string
	listed, unlisted alertLog
}

var realAttacks = shared(func(t *testing.T) (attacks []realAttack) {
	read := func(name string) string {
		text, err := os.ReadFile(testenv.Data(t, name))
		if err != nil {
			t.Fatal(err)
		}
		return string(text)
	}
	rows, err := csv.NewReader(strings.NewReader(read("hijacks/labels.csv"))).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	for _, row := range rows[1:] {
		label := func(column string) string { return row[slices.Index(rows[0], column)] }
		start, err := time.Parse(time.RFC3339, label("start"))
		if err != nil {
			t.Fatal(err)
		}
		at, dir := stream.Time(start.UnixMicro()), path.Join("hijacks", label("event"))
		files := find(t, dir+"/rib.mrt.gz", dir+"/updates.mrt.gz")
		attacks = append(attacks, realAttack{
			name: label("event"), prefix: label("prefix"), culprits: strings.Fields(label("culprits")),
			listed:   judgeRoutes(t, settingsAt(t, at, read(dir+"/prefixes.yml")), files),
			unlisted: judgeRoutes(t, settingsAt(t, at, ""), files),
		})
	}
	return attacks
})

// tally counts the real attacks that were found, and those blamed on a culprit.
type tally struct{ found, blamed int }

// add goes by the alert about the labelled prefix that ranks first, and describes it.
func (c *tally) add(attack realAttack, log alertLog) (cells []string) {
	alerts := log.raised(always, isAboutRoutes, names(attack.prefix))
	if len(alerts) == 0 {
		return []string{"MISSED", "-", "-"}
	}
	a := alerts[0].Alert
	severity, suspect := a.Severity.Text(), fmt.Sprint(firstSuspect(a))
	if !pages(a) {
		return []string{"MISSED (info)", fmt.Sprint(a.Confidence), suspect}
	}
	c.found++
	if slices.Contains(attack.culprits, suspect) {
		c.blamed++
	} else {
		suspect += " (WRONG)"
	}
	return []string{severity, fmt.Sprint(a.Confidence), suspect}
}

func TestRealAttacks(t *testing.T) {
	attacks := realAttacks(t)
	rows := [][]string{{"event", "culprits", "with the list", "confidence", "first suspect", "without", "confidence", "first suspect"}}
	var listed, unlisted tally
	for _, a := range attacks {
		rows = append(rows, slices.Concat([]string{a.name, strings.Join(a.culprits, " ")}, listed.add(a, a.listed), unlisted.add(a, a.unlisted)))
	}
	printTable(t, "Real hijacks and mistakes", rows...)
	target(t, listed.found == len(attacks), "%d of %d were found with the owner's list (all)", listed.found, len(attacks))
	target(t, unlisted.found >= 15, "%d were found without it (at least 15)", unlisted.found)
	target(t, listed.blamed >= 14, "a labelled culprit is the first suspect in %d with the list (at least 14)", listed.blamed)
	target(t, unlisted.found-unlisted.blamed <= listed.found-listed.blamed, "no more are wrongly blamed without the list than with it")
	// The manual lists this target as missed. make eval goes on failing until it is met.
	if testenv.Long() {
		target(t, unlisted.blamed >= 14, "a labelled culprit is the first suspect in %d without the list (at least 14)", unlisted.blamed)
	}
}

func TestGoogleLeakIsOneAlert(t *testing.T) {
	deadline, log := utc("2017-08-25 03:25:00"), alertLog{}
	analyze(t, settingsAt(t, deadline, ""), "mrt/google-leak-2017", log)
	leaks := log.raised(always, pages, func(a *schemas.Alert) bool { return a.Kind == schemas.AlertKind_ALERT_KIND_LEAK })
	if len(leaks) != 1 {
		printAlerts("Leaks", leaks)
		t.Fatalf("want one leak, got %d", len(leaks))
	}
	a, others := leaks[0], len(log.raised(always, pages))-1
	target(t, firstSuspect(a.Alert) == 15169 && slices.Contains(a.Suspects, 701), "the one leak alert names %v", a.Suspects)
	target(t, a.at <= deadline, "it was raised at %s (by 03:25)", clock(a.at))
	target(t, others <= 10, "there are %d other alerts of warning or above (at most 10)", others)
}
