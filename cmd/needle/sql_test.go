package main

import (
	"strings"
	"testing"

	"github.com/needle-bgp/needle/internal/output/store/storetest"
)

func runSQL(t *testing.T, stdin string, args ...string) (string, error) {
	t.Helper()
	var out strings.Builder
	cmd := sqlCommand()
	cmd.SilenceUsage, cmd.SilenceErrors = true, true
	cmd.SetIn(strings.NewReader(stdin))
	cmd.SetOut(&out)
	cmd.SetArgs(append([]string{"--format=csv"}, args...))
	err := cmd.ExecuteContext(t.Context())
	return out.String(), err
}

func TestSQLCommand(t *testing.T) {
	t.Setenv("NEEDLE_STORE_DSN", "")
	t.Setenv("NEEDLE_STORE_DIR", storetest.Dir(t))
	const insert = "INSERT INTO flaps_rows (id, prefix) VALUES ('f', '192.0.2.0/24')"
	for _, step := range []struct {
		stdin         string
		args          []string
		want, wantErr string
	}{
		{args: []string{insert}, wantErr: "Not enough privileges"},
		{args: []string{"--write", insert}},
		{stdin: "\ufeff-- saved on Windows\r\nSELECT dataset, prefix FROM flaps;\r\n", want: "dataset,prefix\nlive,192.0.2.0/24\n"},
		{args: []string{"--example=flapping"}, want: "live,192.0.2.0/24,"},
		{args: []string{"--examples"}, want: "\nflapping,"},
		{args: []string{"--example=flaping"}, wantErr: "flapping"},
		{args: []string{"SELECT", "1"}, wantErr: "in quotes"},
		{args: []string{"--format=xml", "SELECT 1"}, wantErr: "unknown format"},
		{stdin: " \n", wantErr: "no query"},
		{stdin: strings.Repeat("x", maxQuerySize+1), wantErr: "longer than"},
	} {
		got, err := runSQL(t, step.stdin, step.args...)
		if !strings.Contains(got, step.want) || (err != nil) != (step.wantErr != "") || err != nil && !strings.Contains(err.Error(), step.wantErr) {
			t.Errorf("%q: got %q, %v; want %q, %q", step.args, got, err, step.want, step.wantErr)
		}
	}
}

func TestSQLWithoutAStoreSaysHowToGetOne(t *testing.T) {
	for _, name := range []string{"NEEDLE_STORE_DSN", "CHDB_LIB_PATH", "XDG_CACHE_HOME"} {
		t.Setenv(name, "")
	}
	t.Setenv("HOME", t.TempDir())
	_, err := runSQL(t, "SELECT 1", "--data-dir", t.TempDir())
	if err == nil || !strings.Contains(err.Error(), "needle setup") || !strings.Contains(err.Error(), "store.dsn") {
		t.Errorf("got %v", err)
	}
}
