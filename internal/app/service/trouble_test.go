package service

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/needle-bgp/needle/internal/base/confval"
	"github.com/needle-bgp/needle/schemas"
)

const warning = schemas.Severity_SEVERITY_WARNING

func troubled(dir string) *Service {
	s := &Service{Log: slog.New(slog.DiscardHandler)}
	s.Config.Store.Dir, s.Config.Dataset, s.trouble = confval.Path(dir), "live", newTrouble(s.Log, "here")
	return s
}

func expectAlerts(t *testing.T, alerts []*schemas.Alert, want ...string) {
	t.Helper()
	var got []string
	for _, a := range alerts {
		got = append(got, fmt.Sprint(a.Subject, " ", a.State(), " ", a.Version))
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestHealthAlertsKeepTheirIDsAcrossARestartOrAreResolved(t *testing.T) {
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		first := troubled(dir)
		j := first.openJournal()
		for _, subject := range []string{"lasts", "lasts", "ends", "undecided", "ended"} {
			first.trouble.raise(subject, warning, "broken")
		}
		expectAlerts(t, first.trouble.toStore()) // the next run would not know of them
		j.save()
		rows := first.trouble.toStore()
		expectAlerts(t, rows, "ended open 1", "ends open 1", "lasts open 1", "undecided open 1")
		first.trouble.stored(rows...)
		first.trouble.clear("ended")
		j.save()

		second := troubled(dir) // the first was killed
		defer second.reportTrouble(func() {})()
		second.trouble.raise("lasts", warning, "still broken")
		second.trouble.keep("undecided")
		time.Sleep(inheritFor + time.Second)
		synctest.Wait()
		after := second.trouble.toStore()
		expectAlerts(t, after, "ended resolved 2", "ends resolved 2", "lasts open 2", "undecided open 1")
		for _, a := range after {
			if !slices.ContainsFunc(rows, func(b *schemas.Alert) bool { return a.Id == b.Id && a.Subject == b.Subject }) {
				t.Errorf("%s has a new id", a.Subject)
			}
		}
	})
}

func TestHealthAlertsAreAnnouncedWhenTheyCannotBeSaved(t *testing.T) {
	file := filepath.Join(t.TempDir(), "not a folder")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	s := troubled(file)
	stop := s.reportTrouble(func() {})
	s.trouble.raise("disk", warning, "full")
	stop()
	told, _ := s.trouble.toAnnounce()
	expectAlerts(t, told, "disk open 1", "disk resolved 2")
	expectAlerts(t, s.trouble.toStore(), "disk resolved 2")
}

func TestTooManyHealthAlertsKeepTheOpenOnes(t *testing.T) {
	trouble := troubled("").trouble
	trouble.raise("lasts", warning, "broken")
	for range maxTrouble {
		trouble.raise("flaps", warning, "broken")
		trouble.clear("flaps")
	}
	told, rows := trouble.toAnnounce()
	if len(told) != maxTrouble || len(rows) != maxTrouble || !slices.ContainsFunc(rows, (*schemas.Alert).GetOpen) {
		t.Errorf("%d versions and %d rows wait; want %d of each, with the open one", len(told), len(rows), maxTrouble)
	}
}
