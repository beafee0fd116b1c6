package files_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/needle-bgp/needle/internal/input/files"
	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/schemas"
)

type totals struct{ Updates, Announcements, Withdrawals int }

func (c *totals) add(_ int64, u *schemas.Update) error {
	if u.Counted {
		c.Updates++
	}
	c.Announcements += bgp.NLRI{Family: bgp.Family(u.Family), AddPath: u.AddPath, Data: u.Announced}.Len()
	c.Withdrawals += bgp.NLRI{Family: bgp.Family(u.Family), AddPath: u.AddPath, Data: u.Withdrawn}.Len()
	return nil
}

func checkTotals(tb testing.TB, folder string) *files.Summary {
	tb.Helper()
	text, err := os.ReadFile(testenv.Data(tb, "mrt/expected-counts.json"))
	if err != nil {
		tb.Fatal(err)
	}
	var want map[string]totals
	if err := json.Unmarshal(text, &want); err != nil {
		tb.Fatal(err)
	}
	var got totals
	s, err := files.Read(tb.Context(), find(tb, testenv.Data(tb, "mrt/"+folder)), files.Options{}, got.add)
	if err != nil || got != want[folder] || s.ExitCode(false) != 0 {
		tb.Fatalf("got %+v, want %+v; %v, %v", got, want[folder], s.Problems, err)
	}
	return s
}

func TestRealTotals(t *testing.T) { checkTotals(t, "routeviews-2024") }

func TestRealFormats(t *testing.T) {
	for _, f := range find(t, testenv.Data(t, "mrt/formats")) {
		if f.Size > 1<<20 {
			continue
		}
		t.Run(filepath.Base(f.Name), func(t *testing.T) {
			kinds := map[schemas.UpdateKind]int{}
			s, err := files.Read(t.Context(), find(t, f.Name), files.Options{}, func(_ int64, u *schemas.Update) error {
				kinds[u.Kind]++
				return nil
			})
			wantCode, wantEnds := 0, kinds[schemas.UpdateKind_UPDATE_KIND_TABLE_START]
			if strings.Contains(f.Name, "pyasn") {
				wantCode, wantEnds = 3, 0
			}
			if err != nil || s.Sessions == 0 || s.BadTimes > 0 || s.ExitCode(false) != wantCode || kinds[schemas.UpdateKind_UPDATE_KIND_TABLE_END] != wantEnds {
				t.Errorf("%v, %+v, %v", kinds, s, err)
			}
		})
	}
}

func TestRealFolderWithStateChanges(t *testing.T) {
	paths, _ := filepath.Glob(filepath.Join(testenv.Data(t, "mrt/rrc06-2021"), "*16095[67]?[02]00*"))
	r := run(t, paths...)
	if r.Files != len(paths) || r.stream[0].Session.Source != "rrc06" || len(r.Problems) > 0 || len(r.sessions()) > 2*r.Sessions {
		t.Errorf("%+v, %q", r.Summary, r.sessions())
	}
}

// BenchmarkFiles reads two days of RouteViews updates, and checks their totals.
func BenchmarkFiles(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		b.SetBytes(checkTotals(b, "routeviews-2008").Bytes)
	}
}
