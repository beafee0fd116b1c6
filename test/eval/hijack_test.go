package eval_test

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/app/batch"
	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/app/pipeline"
	"github.com/needle-bgp/needle/internal/input/archive"
	"github.com/needle-bgp/needle/internal/refdata/watchlist"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/local"
	"github.com/needle-bgp/needle/topics"
)

// alertLog keeps the last version of each alert of warning or above, and when it
// first was one.
type alertLog struct {
	last     map[string]*schemas.Alert
	sent     map[string]int64
	prefixes uint32
}

func newAlertLog() *alertLog {
	return &alertLog{last: map[string]*schemas.Alert{}, sent: map[string]int64{}}
}

func (l *alertLog) Write(_ int64, record proto.Message) error {
	if c, ok := record.(*schemas.Census); ok {
		l.prefixes += c.NewPrefixes
	}
	if a, ok := record.(*schemas.Alert); ok && a.Severity > schemas.Severity_SEVERITY_INFO {
		l.last[a.Id], l.sent[a.Id] = a, cmp.Or(l.sent[a.Id], a.Raised)
	}
	return nil
}

func (l *alertLog) where(keep func(*schemas.Alert) bool) []*schemas.Alert {
	return slices.DeleteFunc(slices.Collect(maps.Values(l.last)), func(a *schemas.Alert) bool { return !keep(a) })
}

func micros(text string) int64 {
	t, _ := time.Parse(time.DateTime, text)
	return t.UnixMicro()
}

func clock(at int64) string { return stream.Time(at).UTC().Format(time.TimeOnly) }

func watching(t *testing.T, list string) config.Config {
	t.Helper()
	cfg := config.Default()
	var err error
	if cfg.Reference.Watch, err = watchlist.Parse(list); err != nil {
		t.Fatal(err)
	}
	return cfg
}

func TestYouTubeOnAWatchList(t *testing.T) {
	long(t)
	log := newAlertLog()
	analyze(t, watching(t, "208.65.152.0/22:\n  asn: 36561\n"), "mrt/routeviews-2008", log)
	critical := log.where(func(a *schemas.Alert) bool { return a.Watched && a.Severity == schemas.Severity_SEVERITY_CRITICAL })
	if len(critical) != 1 {
		t.Fatalf("want one critical alert, got %v", critical)
	}
	a := critical[0]
	target(t, a.Prefix == "208.65.153.0/24" && a.Suspects[0] == 17557, "the one critical alert is for %s and suspects %v", a.Prefix, a.Suspects)
	target(t, a.Raised <= micros("2008-02-24 18:48:00"), "it was raised at %s (by 18:48:00)", clock(a.Raised))
	target(t, a.Monitors >= 40 && a.Monitors <= 44, "%d monitors are in its scope (about 42)", a.Monitors)
	target(t, a.End == micros("2008-02-24 21:01:34"), "it ended at %s (21:01:34)", clock(a.End))
}

func TestWatchingEverything(t *testing.T) {
	long(t)
	cfg, log := config.Default(), newAlertLog()
	cfg.Anomalies.All = true
	analyze(t, cfg, "mrt/routeviews-2008", log)
	hijack := log.where(func(a *schemas.Alert) bool { return a.Prefix == "208.65.153.0/24" && a.Suspects[0] == 17557 })
	if len(hijack) != 1 {
		t.Fatalf("want one alert for the YouTube hijack, got %v", hijack)
	}
	target(t, hijack[0].Raised <= micros("2008-02-24 18:49:00"), "with no list, the YouTube hijack was raised at %s (by 18:49:00)", clock(hijack[0].Raised))

	covered := map[string]bool{}
	for _, a := range log.where(func(a *schemas.Alert) bool {
		return a.Raised >= micros("2008-02-24 00:00:00") && a.Raised < micros("2008-02-25 00:00:00")
	}) {
		covered[cmp.Or(a.Prefix, a.Id)] = true
	}
	rate := 1000 * float64(len(covered)) / float64(log.prefixes)
	target(t, rate <= 1, "warnings on 24 February cover %d of %d prefixes, %.2f in 1,000 (at most 1)", len(covered), log.prefixes, rate)
}

func TestGoogleLeakIsOneAlert(t *testing.T) {
	cfg, log := config.Default(), newAlertLog()
	cfg.Anomalies.All = true
	analyze(t, cfg, "mrt/google-leak-2017", log)
	leaks := log.where(func(a *schemas.Alert) bool { return a.Kind == schemas.AlertKind_ALERT_KIND_LEAK })
	if len(leaks) != 1 {
		t.Fatalf("want one leak, got %v", leaks)
	}
	a := leaks[0]
	target(t, a.Suspects[0] == 15169 && slices.Contains(a.Suspects, 701), "the one leak alert names %v", a.Suspects)
	target(t, a.Raised <= micros("2017-08-25 03:25:00"), "it was raised at %s (by 03:25)", clock(a.Raised))
	target(t, len(log.last) <= 11, "there are %d other alerts of warning or above (at most 10)", len(log.last)-1)
}

// TestPlantedAttacks plants attacks in the second of two real days, half on listed
// prefixes and half on others.
func TestPlantedAttacks(t *testing.T) {
	long(t)
	const perKind = 40
	files, err := archive.Find([]string{testenv.Data(t, "mrt/routeviews-2008")})
	if err != nil {
		t.Fatal(err)
	}
	secondDay, seen := stream.Time(micros("2008-02-24 00:00:00")), newSnapshot()
	if _, err := (batch.Input{Files: files[:len(files)/2+1], To: secondDay}).Read(t.Context(), func(_ *stream.Log, _ stream.Time, record proto.Message) error {
		seen.add(record.(*schemas.Update))
		return nil
	}); err != nil {
		t.Fatal(err)
	}

	plan := newPlanner(seen, 1)
	var attacks []*attack
	var planted []timedUpdate
	var list strings.Builder
	for i := range 2 * perKind * len(attackKinds) {
		a := plan.draw(attackKinds[i%len(attackKinds)])
		a.watched, a.start = i/len(attackKinds)%2 == 0, secondDay.Add(time.Duration(i)*200*time.Second)
		attacks, planted = append(attacks, a), append(planted, plan.updates(a)...)
		if a.watched {
			fmt.Fprintf(&list, "%s:\n  asn: %d\n", a.owned, a.victim)
		}
	}
	slices.SortStableFunc(planted, func(a, b timedUpdate) int { return cmp.Compare(a.at, b.at) })

	cfg := watching(t, list.String())
	cfg.Anomalies.All = true
	with := runWithPlanted(t, cfg, files, planted)
	cfg.Buddies.Enabled = false
	without := runWithPlanted(t, cfg, files, planted)

	for _, watched := range []bool{true, false} {
		rows := [][]string{{"kind", "attacks", "detected", "named first", "median delay", "without buddies", "median delay"}}
		var found, all int
		for _, kind := range attackKinds {
			chosen := slices.DeleteFunc(slices.Clone(attacks), func(a *attack) bool { return a.kind != kind || a.watched != watched })
			a, b := with.score(chosen), without.score(chosen)
			rows = append(rows, []string{kind, fmt.Sprint(len(chosen)), fmt.Sprint(len(a.delays)), fmt.Sprint(a.named), a.median(), fmt.Sprint(len(b.delays)), b.median()})
			found, all = found+len(a.delays), all+len(chosen)
		}
		share := 100 * float64(found) / float64(all)
		if watched {
			printTable(t, "Simulated attacks in real RouteViews updates, on listed prefixes", rows...)
			target(t, share >= 95, "%.1f%% of %d attacks on listed prefixes were detected (at least 95%%)", share, all)
		} else {
			printTable(t, fmt.Sprintf("The same on prefixes with no list and no table dump: %.1f%% detected", share), rows...)
		}
	}
}

func runWithPlanted(t *testing.T, cfg config.Config, files []archive.File, planted []timedUpdate) *alertLog {
	t.Helper()
	log := newAlertLog()
	runtime := local.New(pipeline.Graph(cfg), local.Options{
		Output: func(_ *stream.Log, at stream.Time, record proto.Message) error { return log.Write(int64(at), record) },
	})
	_, err := batch.Input{Files: files}.Read(t.Context(), func(topic *stream.Log, at stream.Time, record proto.Message) error {
		for ; len(planted) > 0 && planted[0].at <= at; planted = planted[1:] {
			if err := runtime.Push(topics.Updates.Log, planted[0].at, planted[0].Update); err != nil {
				return err
			}
		}
		return runtime.Push(topic, at, record)
	})
	if err := cmp.Or(err, runtime.Drain()); err != nil {
		t.Fatal(err)
	}
	return log
}

type score struct {
	delays []time.Duration
	// named counts the attacks whose attacker was the first suspect.
	named int
}

// score counts an attack as detected if, while it lasted, a warning or worse came
// that has the attacker among its suspects and is about that prefix or that AS.
func (l *alertLog) score(attacks []*attack) (s score) {
	for _, at := range attacks {
		hits := l.where(func(a *schemas.Alert) bool {
			since := stream.Time(l.sent[a.Id]).Sub(at.start)
			about := a.Prefix == at.prefix.String() || a.Prefix == "" && slices.Index(a.Suspects, at.attacker) == 0
			return about && slices.Contains(a.Suspects, at.attacker) && since >= 0 && since <= attackLasts
		})
		if len(hits) == 0 {
			continue
		}
		first := slices.MinFunc(hits, func(a, b *schemas.Alert) int {
			return cmp.Or(cmp.Compare(l.sent[a.Id], l.sent[b.Id]), cmp.Compare(a.Id, b.Id))
		})
		if s.delays = append(s.delays, stream.Time(l.sent[first.Id]).Sub(at.start)); first.Suspects[0] == at.attacker {
			s.named++
		}
	}
	return s
}

func (s score) median() string {
	if len(s.delays) == 0 {
		return "-"
	}
	return slices.Sorted(slices.Values(s.delays))[len(s.delays)/2].Round(time.Second).String()
}
