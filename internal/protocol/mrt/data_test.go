package mrt_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"os"
	"testing"

	"github.com/needle-bgp/needle/internal/input/archive"
	"github.com/needle-bgp/needle/internal/protocol/mrt"
	"github.com/needle-bgp/needle/internal/testenv"
)

type totals struct{ Updates, Announcements, Withdrawals int }

func (n *totals) add(tb testing.TB, data []byte) {
	tb.Helper()
	for r := mrt.NewReader(bytes.NewReader(data)); ; {
		rec, err := r.Next()
		if errors.Is(err, io.EOF) {
			return
		} else if err != nil {
			tb.Fatal(err)
		}
		n.Updates += min(1, len(rec.Groups))
		for i := range rec.Groups {
			n.Announcements += rec.Groups[i].Announced.Len()
			n.Withdrawals += rec.Groups[i].Withdrawn.Len()
		}
	}
}

// eachFile passes the decompressed content of each file under name.
func eachFile(tb testing.TB, name string, use func([]byte)) {
	tb.Helper()
	files, err := archive.Find([]string{testenv.Data(tb, name)})
	if err != nil {
		tb.Fatal(err)
	}
	for _, file := range files {
		in, err := file.Open(tb.Context())
		if err != nil {
			tb.Fatal(err)
		}
		data, err := io.ReadAll(in)
		if err := errors.Join(err, in.Close()); err != nil {
			tb.Fatal(err)
		}
		use(data)
	}
}

func TestTotalsMatchTheSeparateModel(t *testing.T) {
	text, err := os.ReadFile(testenv.Data(t, "mrt/expected-counts.json"))
	if err != nil {
		t.Fatal(err)
	}
	var want map[string]totals
	if err := json.Unmarshal(text, &want); err != nil {
		t.Fatal(err)
	}
	folders := []string{"routeviews-2024"}
	if testenv.Long() {
		folders = append(folders, "routeviews-2008")
	}
	for _, folder := range folders {
		var got totals
		eachFile(t, "mrt/"+folder, func(data []byte) { got.add(t, data) })
		if got != want[folder] {
			t.Errorf("%s: got %+v, want %+v", folder, got, want[folder])
		}
	}
}

func BenchmarkReader(b *testing.B) {
	for _, c := range []struct{ name, file string }{
		{"updates-2008", "routeviews-2008/updates.20080223.0029.bz2"},
		{"updates-2024", "routeviews-2024"},
		{"table-2002", "formats/bgpdump/bview.20020722.2337.gz"},
	} {
		b.Run(c.name, func(b *testing.B) {
			eachFile(b, "mrt/"+c.file, func(data []byte) {
				b.SetBytes(int64(len(data)))
				b.ReportAllocs()
				var n totals
				for b.Loop() {
					n.add(b, data)
				}
				b.ReportMetric(float64(b.Elapsed())/float64(n.Updates), "ns/record")
			})
		})
	}
}
