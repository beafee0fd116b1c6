package rows_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"github.com/needle-bgp/needle/internal/output/rows"
	"github.com/needle-bgp/needle/internal/protocol/bgp"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

func must(t rapid.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// written returns the rows of one table after all the records, a second apart
// in pairs, have gone to dir.
func written[Row any](t rapid.TB, dir, name string, topic *stream.Log, records ...proto.Message) []Row {
	t.Helper()
	sink, err := rows.CreateDir(dir, rows.Options{Updates: name == "updates"})
	must(t, err)
	for i, r := range records {
		must(t, sink.Write(topic, int64(i/2)*1e6, r))
	}
	must(t, sink.Close())
	text, err := os.ReadFile(filepath.Join(dir, name+".jsonl"))
	must(t, err)
	var rows []Row
	for line := range strings.Lines(string(text)) {
		var row Row
		must(t, json.Unmarshal([]byte(line), &row))
		rows = append(rows, row)
	}
	return rows
}

func sampleEvent() *schemas.Event {
	return &schemas.Event{
		Prefix: "192.0.2.0/24", Start: 1e15, End: 1e15 + 1500, Updates: 3, Routers: 1, OriginAs: 64510,
		Category: schemas.Category_CATEGORY_REACHABILITY_LOSS, Transition: schemas.Transition_TRANSITION_WORSE,
		Changes: []*schemas.Change{{
			Router: &schemas.Router{Source: "lab", Address: "198.51.100.1", Asn: 64500},
			From:   &schemas.Neighbour{Asn: 64501},
		}},
		Left: []*schemas.Link{{Near: 64500, Far: 64501}},
	}
}

func TestAppendJSON(t *testing.T) {
	const want = `[{"prefix":"192.0.2.0/24","start":"2001-09-09T01:46:40Z","end":"2001-09-09T01:46:40.0015Z",` +
		`"category":"reachability_loss","transition":"worse","partial":false,"estimated":false,"continued":false,"covered":false,` +
		`"updates":3,"routers":1,"origin_as":64510,"med_changes":0,"moves":0,"path_changes":0,"streak_events":0,` +
		`"changes":[{"source":"lab","router":"198.51.100.1","router_as":64500,"router_name":"",` +
		`"from_neighbour":"AS64501","from_as":64501,"to_neighbour":"","to_as":0,"transient":false}],` +
		`"links_left":[{"near":64500,"far":64501}],"links_taken":[]}`
	if got := rows.AppendJSON([]byte("["), sampleEvent()); string(got) != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	if got := rows.AppendJSON(nil, &schemas.SessionStatus{}); !json.Valid(got) {
		t.Errorf("a record with two tables gives %s", got)
	}
	if got := rows.AppendJSON(nil, &schemas.Census{}); len(got) > 0 {
		t.Errorf("a record with no table gave %s", got)
	}
}

func FuzzAppendJSON(f *testing.F) {
	f.Add("plain", 0.5, int32(1))
	f.Add("\"\\\n\x1b\xffé", math.NaN(), int32(-7))
	f.Fuzz(func(t *testing.T, summary string, weight float64, kind int32) {
		var got struct{ Summary string }
		must(t, json.Unmarshal(rows.AppendJSON(nil, &schemas.Incident{Summary: summary, Weight: weight, Kind: schemas.Kind(kind)}), &got))
		if utf8.ValidString(summary) && got.Summary != summary {
			t.Errorf("got %q, want %q", got.Summary, summary)
		}
	})
}

func TestEveryFileExists(t *testing.T) {
	dir := t.TempDir()
	written[struct{}](t, dir, "events", topics.Updates.Log, &schemas.Update{})
	var got []string
	entries, err := os.ReadDir(dir)
	must(t, err)
	for _, e := range entries {
		got = append(got, e.Name())
	}
	for _, name := range []string{"alerts", "bins", "clusters", "events", "flaps", "impact", "incidents", "inconsistencies"} {
		if !slices.Contains(got, name+".jsonl") {
			t.Errorf("no %s.jsonl among %v", name, got)
		}
	}
	if slices.Contains(got, "updates.jsonl") {
		t.Error("the updates table was written unasked")
	}
}

func TestTheTopicPicksTheTable(t *testing.T) {
	blackouts := stream.NewTopic(stream.TopicConfig[*schemas.Alert]{Name: "blackouts"})
	for topic, want := range map[*stream.Log]int{topics.Alerts.Log: 1, topics.DetourAlerts.Log: 0, blackouts.Log: 0} {
		alert, batched := &schemas.Alert{Id: "a"}, 0
		for _, b := range rows.Batchers(rows.Options{Updates: true, Repairs: true}) {
			batched += b.Add(topic, 0, alert)
		}
		if lines := len(written[struct{}](t, t.TempDir(), "alerts", topic, alert)); lines != want || batched != want {
			t.Errorf("an alert on %s gave %d lines and %d rows, want %d of each", topic.Name, lines, batched, want)
		}
	}
}

func TestEveryResultTopicHasATable(t *testing.T) {
	for _, topic := range topics.Results() {
		record, err := topic.Decode(nil)
		must(t, err)
		if !slices.ContainsFunc(rows.Batchers(rows.Options{}), func(b rows.Batcher) bool { return b.Add(topic, 0, record) > 0 }) {
			t.Errorf("no table takes the records of %s", topic.Name)
		}
	}
}

func TestOnlyFinalVersionsAreWritten(t *testing.T) {
	dir := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		var records []proto.Message
		latest, ended := map[string]*schemas.Cluster{}, map[string]bool{}
		for _, id := range rapid.SliceOf(rapid.StringMatching("[a-e]")).Draw(t, "ids") {
			if ended[id] {
				continue
			}
			c := &schemas.Cluster{Id: id, Version: latest[id].GetVersion() + 1, Provisional: true}
			switch rapid.IntRange(0, 3).Draw(t, "fate") {
			case 0:
				c.Provisional, ended[id] = false, true
			case 1:
				c.SupersededBy, ended[id] = "final", true
			}
			latest[id] = c
			records = append(records, c)
		}
		var got, want []string
		for _, id := range slices.Sorted(maps.Keys(latest)) {
			if latest[id].SupersededBy == "" {
				want = append(want, fmt.Sprint(id, latest[id].Version))
			}
		}
		for _, row := range written[struct {
			ID      string
			Version uint32
		}](t, dir, "clusters", topics.Clusters.Log, records...) {
			got = append(got, fmt.Sprint(row.ID, row.Version))
		}
		if slices.Sort(got); !slices.Equal(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}

func TestUpdatesAreNumberedWithinAnInstant(t *testing.T) {
	nlri := bgp.AppendPrefix(nil, netip.MustParsePrefix("2001:db8::/32"))
	u := &schemas.Update{
		Session: &schemas.Session{Peer: "192.0.2.1"}, Family: schemas.Family_FAMILY_IPV6, Withdrawn: nlri, Announced: nlri,
		Attributes: bgp.Route{Path: []uint32{64500, 64501}, NextHop: netip.MustParseAddr("2001:db8::1"), Communities: []uint32{64500<<16 | 7}}.Attrs(),
	}
	type row struct {
		Prefix, Action, Path string
		NextHop              string `json:"next_hop"`
		Communities          []string
		Ordinal              int
	}
	var got, want []string
	for _, r := range written[row](t, t.TempDir(), "updates", topics.Updates.Log, u, u, u) {
		got = append(got, fmt.Sprint(r))
	}
	for _, ordinal := range []int{0, 2, 0} {
		want = append(want,
			fmt.Sprint(row{"2001:db8::/32", "withdraw", "", "", nil, ordinal}),
			fmt.Sprint(row{"2001:db8::/32", "announce", "64500 64501", "2001:db8::1", []string{"64500:7"}, ordinal + 1}))
	}
	if !slices.Equal(got, want) {
		t.Errorf("got  %v\nwant %v", got, want)
	}
}

func BenchmarkDir(b *testing.B) {
	sink, err := rows.CreateDir(b.TempDir(), rows.Options{})
	must(b, err)
	event := sampleEvent()
	b.ReportAllocs()
	for b.Loop() {
		if err := sink.Write(topics.Events.Log, 0, event); err != nil {
			b.Fatal(err)
		}
	}
	must(b, sink.Close())
}
