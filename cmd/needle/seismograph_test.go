package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestSeismographScoresAFile(t *testing.T) {
	dir := t.TempDir()
	needle := func(wantCode int, text string, flags ...string) (scores []string, notes string) {
		t.Helper()
		path := filepath.Join(dir, "bins.csv")
		if err := os.WriteFile(path, []byte(text), 0o666); err != nil {
			t.Fatal(err)
		}
		var stdout, stderr strings.Builder
		if code := run(t.Context(), append([]string{"seismograph", path}, flags...), &stdout, &stderr); code != wantCode {
			t.Fatalf("exit code %d, want %d: %s", code, wantCode, &stderr)
		}
		return strings.Split(stdout.String(), "\n"), strings.Join(strings.Fields(stderr.String()), " ")
	}
	rows := []string{"minute,announcements,aa_diff"}
	for m := range 60 {
		n := map[int]int{40: 0, 50: 90_000}[m]
		if m != 40 {
			n += 100 + m%7
		}
		rows = append(rows, fmt.Sprintf("2024-01-31T10:%02d:00Z,%d,%d", m, n, n))
	}
	plain, profile := strings.Join(rows, "\n"), filepath.Join(dir, "normal.json")

	scores, notes := needle(0, plain, "--train-until", "2024-01-31T10:30", "--save-profile", profile)
	if !strings.HasPrefix(scores[0], "minute,impact,level,") || !strings.Contains(scores[30], ",true,false,") ||
		!strings.Contains(scores[41], ",false,true,") || !strings.HasPrefix(scores[51], "2024-01-31T10:50:00Z,10,") {
		t.Errorf("got %q", scores)
	}
	if !strings.Contains(notes, "▁·▁") || !strings.Contains(notes, "▁█") || !strings.Contains(notes, "10:50-10:51 Magnitude 5.0") {
		t.Errorf("got %s", notes)
	}

	saved := "\ufeff" + strings.NewReplacer(",", ";", "\n", "\r\n", "2024-01-31T", "31.01.2024 ", ":00Z", "").Replace(plain)
	if got, _ := needle(0, saved, "--train-until", "2024-01-31T10:30"); strings.Join(got, "\n") != strings.Join(scores, "\n") {
		t.Errorf("as a spreadsheet saves it: got %q", got)
	}
	if _, notes := needle(0, rows[0]+"\n"+rows[51], "--profile", profile); !strings.Contains(notes, "Magnitude 5.0") {
		t.Errorf("with the profile: got %s", notes)
	}
	if _, notes := needle(0, rows[0]+"\n"+rows[51]); !strings.Contains(notes, "too short") {
		t.Errorf("without it: got %s", notes)
	}
	if _, notes := needle(exitFailed, plain+"x"); !strings.Contains(notes, "bins.csv: line 61, column 3") {
		t.Errorf("with a bad cell: got %s", notes)
	}
	needle(exitUsage, "minute,aw\n2024-01-31T10:00,1", "--profile", profile)
}
