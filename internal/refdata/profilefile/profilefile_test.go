package profilefile

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/schemas"
)

func saved(tb testing.TB) (text string, normal *schemas.Normal) {
	moments := &schemas.Moments{Mean: 1.0 / 3, Deviation: 2, LogMean: 0.25, LogDeviation: 0.5, Highest: 77}
	normal = &schemas.Normal{Days: []*schemas.Day{{Minutes: 60, Counters: slices.Repeat([]*schemas.Moments{moments}, 10)}}}
	c, path := Collector{Counters: []string{"aw", "updates"}}, filepath.Join(tb.TempDir(), "normal.json")
	for _, err := range []error{c.Write(0, &schemas.Normal{}), c.Write(0, normal), c.Save(path)} {
		if err != nil {
			tb.Fatal(err)
		}
	}
	data, err := os.ReadFile(path)
	if err != nil {
		tb.Fatal(err)
	}
	return string(data), normal
}

func TestLatestNormalComesBack(t *testing.T) {
	text, want := saved(t)
	got, err := parse([]byte(text), []string{"aw"})
	if err != nil || len(got.Normals) != 1 || !proto.Equal(got.Normals[0], want) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestBadProfilesAreRefused(t *testing.T) {
	text, _ := saved(t)
	for _, c := range []struct{ old, new, want string }{
		{`"version": 1`, `"version": 2, "more": 1`, "version is 2"},
		{`"aw"`, `"aa_diff"`, "without the counter aw"},
		{`77`, `"NaN"`, "normal 1, day 1: a counter's figures"},
		{`"minutes": 60`, `"minutes": 0`, "0 minutes"},
		{`{`, `minute,aw`, "not a profile"},
	} {
		if _, err := parse([]byte(strings.Replace(text, c.old, c.new, 1)), []string{"aw"}); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %s: got %v, want %s", c.new, err, c.want)
		}
	}
}

func FuzzParse(f *testing.F) {
	text, _ := saved(f)
	f.Add([]byte(text))
	f.Fuzz(func(t *testing.T, data []byte) {
		profile, _ := parse(data, nil)
		for _, normal := range profile.GetNormals() {
			if slices.ContainsFunc(normal.Days, func(d *schemas.Day) bool { return len(d.Counters) != 10 || d.Minutes == 0 }) {
				t.Fatalf("accepted %v", normal)
			}
		}
	})
}
