package binsfile

import (
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/schemas"
)

var spellings = map[string]string{
	"plain":        "minute,announcements,aa_diff\n2024-03-04T23:59:00Z,1234,5\n2024-03-05T00:00:00Z,7,0\n",
	"reordered":    "note,AA Diff,Announcements,Time\nx,0,7,2024-03-05 00:00\n,5,1234,2024-03-04 23:59:00 UTC\n",
	"american":     "minute,announcements,aa_diff\n3/4/2024 11:59 PM,\"1,234\",5\n3/5/2024,7,0\n",
	"british":      "minute,announcements,aa_diff\n04/03/2024 23:59,1234.0,5.00\n05/03/2024 00:00,7.0,0.00\n",
	"german":       "Counters;;\n\nminute;announcements;aa_diff\n04.03.2024 23:59;1.234;5\n05.03.2024 00:00;7;0\n;;\n",
	"serial dates": "minute\tannouncements\taa_diff\n45355.99931\t1234\t5\n45356\t7\t0\n",
	"unix":         "minute announcements aa_diff\n1709596740 1234 5\n1709596800 7 0\n",
	"zones":        "minute,announcements,aa_diff\n2024-03-05 00:59:00+01:00,1234,5\n2024-03-05T00:00:00.000Z,7,0\n",
}

func TestSpellingsReadAlike(t *testing.T) {
	want := []*schemas.Bin{{Minute: 1709596740e6, Announcements: 1234, AaDiff: 5}, {Minute: 1709596800e6, Announcements: 7}}
	for name, text := range spellings {
		f, err := parse(text)
		if err != nil || !slices.Equal(f.Counters, []string{"announcements", "aa_diff"}) ||
			!slices.EqualFunc(f.Bins, want, func(a, b *schemas.Bin) bool { return proto.Equal(a, b) }) {
			t.Errorf("%s: got %v, %v", name, f, err)
		}
	}
}

func TestErrorsNameThePlace(t *testing.T) {
	const head = "minute,aw\n2024-03-04T10:00Z,1\n"
	for text, want := range map[string]string{
		head + "2024-03-04T10:01Z,many\n": `line 3, column 2: "many" is not a number (in aw)`,
		head + "2024-03-04T10:01Z,-1\n":   `line 3, column 2: "-1" is not a whole number`,
		head + "2024-03-04T10:01Z,0.5\n":  `line 3, column 2: "0.5" is not a whole number`,
		head + "2024-03-04T10:01Z,\n":     "line 3, column 2: no value for aw",
		head + "noon,1\n":                 `line 3, column 1: "noon" is not a time`,
		head + "2024-03-04T10:00Z,2\n":    "line 3, column 1: line 2 has this minute too",
		"minute,aw\n3/4/2024 10:00,1\n":   `line 2, column 1: "3/4/2024 10:00" may have the day or the month first`,
		"minute,label\n2024-03-04,1\n":    "found no header",
	} {
		if _, err := parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, text := range spellings {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		file, err := parse(text)
		for i := 1; err == nil && i < len(file.Bins); i++ {
			if file.Bins[i].Minute <= file.Bins[i-1].Minute {
				t.Fatalf("minutes out of order: %v", file.Bins)
			}
		}
	})
}
