package kafka

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

var words = stream.NewTopic(stream.TopicConfig[*wrapperspb.StringValue]{Name: "words"}).Log

func encode(m proto.Message) []byte {
	data, err := proto.Marshal(m)
	if err != nil {
		panic(err)
	}
	return data
}

func TestBadFramesAreRefusedWithAReason(t *testing.T) {
	for want, spoil := range map[string]func(*schemas.Frame){
		"format 2":              func(f *schemas.Frame) { f.Header.Version = 2 },
		"format 0":              func(f *schemas.Frame) { f.Header = nil },
		"no valid dataset":      func(f *schemas.Frame) { f.Header.Dataset = "a/b" },
		"1 records but 0 times": func(f *schemas.Frame) { f.Times = nil },
		"impossible time":       func(f *schemas.Frame) { f.Times[0] = -1 },
		"impossible watermark":  func(f *schemas.Frame) { f.Header.Watermark = int64(stream.Never) },
		"impossible epoch":      func(f *schemas.Frame) { f.Header.Epoch = afterLastEpoch },
	} {
		f := &schemas.Frame{Header: &schemas.Header{Version: 1, Dataset: "d", Writer: "w"}, Times: []int64{1}, Records: [][]byte{nil}}
		spoil(f)
		if _, err := parseFrame(encode(f)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestOutboxCutsFramesAndKeepsItsPromises(t *testing.T) {
	var (
		got, want []stream.Time
		watermark stream.Time
		frames    int
	)
	o := (&Cluster{graph: new(stream.Graph)}).newOutbox("d", "w", 0, []*stream.Log{words}, func(r *kgo.Record) {
		f, err := parseFrame(r.Value)
		if err != nil || len(r.Value) > maxFrameSize+100 || f.times[0] < watermark {
			t.Fatalf("a frame of %d bytes after a promise of %d: times %v, error %v", len(r.Value), watermark, f.times, err)
		}
		got, watermark = append(got, f.times...), stream.Time(f.header.Watermark)
		frames++
	})
	for i := range 3000 {
		want = append(want, stream.Time(min(i, 1000))) // the last instant fills several frames
		if err := o.add(words, want[i], wrapperspb.String(strings.Repeat("x", 1000))); err != nil {
			t.Fatal(err)
		}
	}
	o.flush(2000, schemas.Signal_SIGNAL_NONE)
	if !slices.Equal(got, want) || watermark != 2000 || frames < 1000*1000/frameSize {
		t.Errorf("%d frames hold %d of %d records and promise %d", frames, len(got), len(want), watermark)
	}
}

// FuzzParseFrame compares the parser with Protobuf's own.
func FuzzParseFrame(f *testing.F) {
	good := encode(&schemas.Frame{
		Header: &schemas.Header{Version: 1, Dataset: "d", Writer: "w", Watermark: 9, Expects: []string{"x"}},
		Times:  []int64{3, 4}, Records: [][]byte{[]byte("one"), nil},
	})
	f.Add(good)
	f.Add(slices.Concat(good, good))
	f.Add(slices.Concat(good, []byte{timesField << 3, 5, recordsField << 3, 1}))
	f.Add(good[:len(good)-1])
	f.Fuzz(func(t *testing.T, data []byte) {
		got, err := parseFrame(data)
		want := &schemas.Frame{}
		if proto.Unmarshal(data, want) != nil {
			return
		}
		if err != nil {
			if _, again := parseFrame(encode(want)); again == nil {
				t.Fatalf("refused only for the way that it is encoded: %v", err)
			}
			return
		}
		if !proto.Equal(got.header, want.Header) || !slices.EqualFunc(got.records, want.Records, bytes.Equal) ||
			!slices.EqualFunc(got.times, want.Times, func(a stream.Time, b int64) bool { return int64(a) == b }) {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}
