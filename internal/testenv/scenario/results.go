package scenario

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

// Report is a result that is published again, under the same id, when it changes.
type Report interface {
	proto.Message
	GetId() string
}

// Latest returns the last version of each report, in the order of their first.
func Latest[M Report](h *streamtest.Harness, topic stream.Topic[M]) (reports []M) {
	index := map[string]int{}
	for _, r := range streamtest.Output(h, topic) {
		if i, ok := index[r.GetId()]; ok {
			reports[i] = r
		} else {
			index[r.GetId()], reports = len(reports), append(reports, r)
		}
	}
	return reports
}

// Expect describes each row and counts those that read alike. Want has a line
// such as "3 × text" for each description, in any order.
func Expect[M any](tb testing.TB, rows []M, describe func(M) string, want ...string) {
	tb.Helper()
	counts := map[string]int{}
	for _, row := range rows {
		counts[describe(row)]++
	}
	var got []string
	for text, n := range counts {
		got = append(got, fmt.Sprint(n, " × ", text))
	}
	slices.Sort(got)
	if !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		tb.Errorf("\ngot  %q\nwant %q", got, want)
	}
}

// Tables holds rows as strings, by the name of their result table.
type Tables map[string][]string

// Add formats a row and adds it to a table.
func (t Tables) Add(table, format string, args ...any) {
	t[table] = append(t[table], fmt.Sprintf(format, args...))
}

// Results returns every version of every result, encoded with all of its fields.
// What the seismograph has learned counts as a result too.
func Results(tb testing.TB, h *streamtest.Harness) Tables {
	tb.Helper()
	tables := Tables{}
	for _, topic := range append(topics.Results(), topics.Normals.Log) {
		for _, record := range streamtest.Output(h, stream.Topic[proto.Message]{Log: topic}) {
			data, err := proto.MarshalOptions{Deterministic: true}.Marshal(record)
			if err != nil {
				tb.Fatal(err)
			}
			tables[topic.Name] = append(tables[topic.Name], string(data))
		}
	}
	return tables
}

// MustEqual compares every table that either side has, whatever the order of
// its rows.
func MustEqual(tb testing.TB, what string, got, want Tables) {
	tb.Helper()
	if diff := got.Diff(want); diff != "" {
		tb.Fatalf("%s:\n%s", what, diff)
	}
}

// Diff shows a few of the rows in which each table differs. It is empty if none does.
func (t Tables) Diff(want Tables) string {
	const shown = 6
	names := slices.AppendSeq(slices.Collect(maps.Keys(t)), maps.Keys(want))
	slices.Sort(names)
	var diff strings.Builder
	for _, name := range slices.Compact(names) {
		surplus := map[string]int{}
		for _, row := range t[name] {
			surplus[row]++
		}
		for _, row := range want[name] {
			surplus[row]--
		}
		maps.DeleteFunc(surplus, func(_ string, n int) bool { return n == 0 })
		if len(surplus) > 0 {
			fmt.Fprintf(&diff, "%d rows of %s are extra (+) or missing (-):\n", len(surplus), name)
		}
		for _, row := range slices.Sorted(maps.Keys(surplus))[:min(len(surplus), shown)] {
			fmt.Fprintf(&diff, "%+d %q\n", surplus[row], row)
		}
	}
	return diff.String()
}
