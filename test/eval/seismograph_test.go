package eval_test

import (
	"encoding/csv"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/app/batch"
	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/input/binsfile"
	"github.com/needle-bgp/needle/internal/output/report"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/processors/seismograph"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

const minute, day = int64(time.Minute / time.Microsecond), 24 * 60 * minute

// incident is a file of counters, and the minutes that its authors labelled.
type incident struct {
	name       string
	file       *binsfile.File
	start, end int64
}

func incidents(t *testing.T) (list []incident) {
	paths, err := filepath.Glob(filepath.Join(testenv.Data(t, "bins"), "*.csv"))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no files of bins: %v", err)
	}
	for _, path := range paths {
		in := incident{name: strings.TrimSuffix(filepath.Base(path), ".csv")}
		if in.file, err = binsfile.Read(path); err != nil {
			t.Fatal(err)
		}
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		rows, err := csv.NewReader(strings.NewReader(string(text))).ReadAll()
		if err != nil {
			t.Fatal(err)
		}
		label := slices.Index(rows[0], "label")
		for i, bin := range in.file.Bins {
			if rows[i+1][label] == "1" {
				if in.end = bin.Minute + minute; in.start == 0 {
					in.start = bin.Minute
				}
			}
		}
		list = append(list, in)
	}
	return list
}

// detection is how an incident's file was scored, after its first day.
type detection struct {
	area, impactArea float64
	delay            int64 // in minutes, or -1
	falsePerDay      float64
}

func (in incident) detect(t *testing.T) detection {
	var s report.Seismogram
	if err := batch.Score(t.Context(), config.Default(), in.file, batch.Collect(&s)); err != nil {
		t.Fatal(err)
	}
	from := in.file.Bins[0].Minute + day
	levels, impacts := map[bool][]float64{}, map[bool][]float64{}
	for _, m := range s.Minutes {
		if labelled := m.Minute >= in.start && m.Minute < in.end; m.Minute >= from {
			levels[labelled], impacts[labelled] = append(levels[labelled], m.Level), append(impacts[labelled], m.Impact)
		}
	}
	d := detection{area: areaUnderROC(levels[true], levels[false]), impactArea: areaUnderROC(impacts[true], impacts[false]), delay: -1}
	for _, q := range s.Quakes {
		switch {
		case q.Start < from:
		case q.End <= in.start || q.Start >= in.end:
			d.falsePerDay += float64(day/minute) / float64(len(levels[false]))
		case d.delay < 0:
			d.delay = max(0, q.Start-in.start) / minute
		}
	}
	return d
}

func judge(t *testing.T, title string, list []incident) {
	rows := [][]string{{"incident", "area of level", "area of impact", "minutes to detect", "other quakes a day"}}
	mean, detected := 0.0, 0
	for _, in := range list {
		d, delay := in.detect(t), "never"
		if mean += d.area / float64(len(list)); d.delay >= 0 {
			detected, delay = detected+1, fmt.Sprint(d.delay)
		}
		rows = append(rows, []string{in.name, fmt.Sprintf("%.3f", d.area), fmt.Sprintf("%.3f", d.impactArea), delay, fmt.Sprintf("%.1f", d.falsePerDay)})
	}
	printTable(t, title+" (counters and labels by UFAM, from RIPE RIS)", rows...)
	target(t, mean >= 0.95, "mean area under the ROC curve %.3f, target 0.95", mean)
	target(t, detected == len(list), "%d of %d incidents detected, target all", detected, len(list))
}

func TestSeismographFindsLabelledIncidents(t *testing.T) {
	judge(t, "The seismograph after a day of training", incidents(t))
}

func TestSeismographSurvivesAnIncidentInTraining(t *testing.T) {
	list := incidents(t)
	for _, in := range list {
		bins := in.file.Bins
		first := slices.IndexFunc(bins, func(b *schemas.Bin) bool { return b.Minute == in.start })
		for i := range min(int((in.end-in.start)/minute), 8*60) {
			spoiled := &schemas.Bin{Minute: bins[8*60+i].Minute}
			spoiled.Add(bins[first+i])
			bins[8*60+i] = spoiled
		}
	}
	judge(t, "The same, with up to 8 hours of each incident copied into the training day", list)
}

func TestSeismographNamesALeaker(t *testing.T) {
	at := func(minute int) stream.Time { return stream.TimeOf(time.Date(2017, 8, 25, 3, minute, 0, 0, time.UTC)) }
	for name, until := range map[string]stream.Time{"trained until 03:20": at(20), "with no training set": 0} {
		cfg := config.Default()
		cfg.Seismograph.TrainUntil = seismograph.Instant(until)
		var s report.Seismogram
		analyze(t, cfg, "mrt/google-leak-2017", &s)
		if len(s.Quakes) == 0 || len(s.Quakes[0].Ases) == 0 {
			t.Fatalf("%s: no quake names an AS: %v", name, s.Quakes)
		}
		start, as := stream.Time(s.Quakes[0].Start), s.Quakes[0].Ases[0].Asn
		target(t, start >= at(22) && start <= at(24) && (as == 15169 || as == 701),
			"the 2017 leak, %s: a quake starts at %s and names AS%d, target 03:24 and AS15169 or AS701", name, start.UTC().Format("15:04"), as)
	}
}

func TestSeismographIgnoresSilences(t *testing.T) {
	long(t)
	var s report.Seismogram
	analyze(t, config.Default(), "mrt/routeviews-2008", &s)
	silences, raised, named := 0, 0, 0
	for i, after := range s.Minutes[1:] {
		if before := s.Minutes[i]; after.Minute > before.Minute+minute {
			silences++
			if slices.ContainsFunc(s.Quakes, func(q *schemas.Quake) bool { return q.Start >= before.Minute && q.Start <= after.Minute+minute }) {
				raised++
			}
		}
	}
	rows := [][]string{{"start", "minutes", "magnitude", "local", "session", "share", "AS", "share"}}
	for _, q := range s.Quakes {
		if len(q.Sessions) == 0 || len(q.Ases) == 0 {
			continue
		}
		named++
		rows = append(rows, []string{
			stream.Time(q.Start).UTC().Format("2 Jan 15:04"), fmt.Sprint((q.End - q.Start) / minute), fmt.Sprint(q.Magnitude), fmt.Sprint(q.Local),
			q.Sessions[0].Session.Text(), fmt.Sprintf("%.2f", q.Sessions[0].Share), fmt.Sprint(q.Ases[0].Asn), fmt.Sprintf("%.2f", q.Ases[0].Share),
		})
	}
	printTable(t, "Quakes in two days of RouteViews, February 2008", rows...)
	target(t, silences > 0 && raised == 0, "%d of %d silences have a quake begin at their edge, target none", raised, silences)
	target(t, named > 0 && named == len(s.Quakes), "%d of %d quakes name a session and an AS, target all", named, len(s.Quakes))
}
