package format_test

import (
	"encoding/csv"
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/needle-bgp/needle/internal/output/store/format"
)

func render(t *testing.T, name string, columns []string, rows ...[]any) string {
	t.Helper()
	var text strings.Builder
	w, err := format.New(name, &text)
	if err != nil {
		t.Fatal(err)
	}
	err = w.Header(columns)
	for _, row := range rows {
		err = errors.Join(err, w.Row(row))
	}
	if err := errors.Join(err, w.Flush()); err != nil {
		t.Fatal(err)
	}
	return text.String()
}

func TestFormats(t *testing.T) {
	noon := time.Date(2020, 1, 2, 13, 0, 0, 0, time.FixedZone("", 3600))
	for name, want := range map[string]string{
		"table": "text        n  other\n" +
			"=1+1       -5  2020-01-02T12:00:00Z\n" +
			"a,\\t\\x1b  0.5  [1,2]\n",
		"csv": "text,n,other\n'=1+1,-5,2020-01-02T12:00:00Z\n\"a,\\t\\x1b\",0.5,\"[1,2]\"\n",
		"tsv": "text\tn\tother\n'=1+1\t-5\t2020-01-02T12:00:00Z\na,\\t\\x1b\t0.5\t[1,2]\n",
		"json": `{"text":"=1+1","n":-5,"other":"2020-01-02T12:00:00Z"}` + "\n" +
			`{"text":"a,\t\u001b","n":0.5,"other":[1,2]}` + "\n",
	} {
		got := render(t, name, []string{"text", "n", "other"}, []any{"=1+1", -5, noon}, []any{"a,\t\x1b", 0.5, []uint8{1, 2}})
		if got != want {
			t.Errorf("%s: got\n%swant\n%s", name, got, want)
		}
	}
}

func FuzzTextStaysText(f *testing.F) {
	for _, seed := range []string{"", " @SUM(A1)", "\r=1", "-1", "\x9b\u009b\u202e\x7f\U000e0001", "é\"\n"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		columns, row := []string{"a", text + "!"}, []any{text, []string{text}}
		for name, lines := range map[string]int{"table": 2, "csv": 2, "tsv": 2, "json": 1} {
			got := render(t, name, columns, row)
			harmful := func(r rune) bool { return r != '\n' && r != '\t' && !unicode.IsGraphic(r) }
			if !utf8.ValidString(got) || strings.ContainsFunc(got, harmful) || strings.Count(got, "\n") != lines {
				t.Errorf("%s: got %q", name, got)
			}
		}
		records, err := csv.NewReader(strings.NewReader(render(t, "csv", columns, row))).ReadAll()
		if err != nil {
			t.Fatal(err)
		}
		for _, cell := range append(records[0], records[1]...) {
			if strings.IndexAny(strings.TrimLeft(cell, " "), "=+-@") == 0 {
				t.Errorf("%q is a formula", cell)
			}
		}
		var object struct{ A string }
		if err := json.Unmarshal([]byte(render(t, "json", columns, row)), &object); err != nil || utf8.ValidString(text) && object.A != text {
			t.Errorf("got %q, %v; want %q", object.A, err, text)
		}
	})
}
