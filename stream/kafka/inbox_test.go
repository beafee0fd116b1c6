package kafka

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"
	"pgregory.net/rapid"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// bench drives an inbox as a task does, and notes what it yields.
type bench struct {
	inbox *inbox
	specs []*inputPartition
	next  int64
	state map[string][]byte

	yielded  []yielded
	mark     stream.Time
	late     int
	rejected int
	// broken counts records that came from before the watermark.
	broken int
}

type yielded struct {
	epoch uint64
	at    stream.Time
	word  string
}

func newBench(partitions int) *bench {
	b := &bench{state: map[string][]byte{}}
	for i := range partitions {
		b.specs = append(b.specs, &inputPartition{partitionID: partitionID{"words", int32(i)}, log: words})
	}
	b.inbox = newInbox(b.specs, 0)
	return b
}

func (b *bench) accept(index int, f *schemas.Frame) {
	data := encode(f)
	parsed, err := parseFrame(data)
	if err != nil {
		panic(err)
	}
	b.next++
	b.late += b.inbox.accept(index, b.next, data, parsed)
}

func (b *bench) run() {
	for b.mark = b.inbox.pull(b); b.mark == stream.Never; b.mark = b.inbox.pull(b) {
		b.inbox.next()
		b.mark = 0
	}
}

func (b *bench) restart() error {
	b.inbox.save(func(key string, value []byte) { b.state[key] = value })
	index := map[partitionID]int{}
	for i, spec := range b.specs {
		index[spec.partitionID] = i
	}
	b.inbox = newInbox(b.specs, 0)
	return b.inbox.load(index, b.state)
}

func (b *bench) apply(_ *inputPartition, at stream.Time, record proto.Message) {
	if at < b.mark {
		b.broken++
	}
	b.yielded = append(b.yielded, yielded{b.inbox.epoch, at, record.(*wrapperspb.StringValue).Value})
}

func (b *bench) reject(position, []byte, error) { b.rejected++ }

func (b *bench) release(from *inputPartition, f *bufferedFrame) {
	delete(b.state, frameKey(from.partitionID, f.offset))
}

var undecodable = []byte{0xff}

// frameOf has a record for each time, which says who wrote it for when.
func frameOf(h *schemas.Header, times ...int64) *schemas.Frame {
	h.Version, h.Dataset = formatVersion, "d"
	f := &schemas.Frame{Header: h, Times: times}
	for _, at := range times {
		f.Records = append(f.Records, encode(wrapperspb.String(fmt.Sprint(h.Writer, at))))
	}
	return f
}

func TestInboxRules(t *testing.T) {
	type header = schemas.Header
	const leave, drain = schemas.Signal_SIGNAL_LEAVE, schemas.Signal_SIGNAL_DRAIN
	for name, c := range map[string]struct {
		frames []*schemas.Frame
		want   string // word@time
		late   int
	}{
		"the slowest writer is waited for": {[]*schemas.Frame{
			frameOf(&header{Writer: "a"}), frameOf(&header{Writer: "b"}, 1, 5), frameOf(&header{Writer: "a", Watermark: 4}, 2),
		}, "b1@1 a2@2", 0},
		"an expected writer is waited for, and ties go by name": {[]*schemas.Frame{
			frameOf(&header{Writer: "b", Expects: []string{"a"}, Watermark: 9}, 1, 2), frameOf(&header{Writer: "a", Watermark: 9}, 1),
		}, "a1@1 b1@1 b2@2", 0},
		"a newcomer is late": {[]*schemas.Frame{
			frameOf(&header{Writer: "a", Watermark: 5}, 3), frameOf(&header{Writer: "b"}, 1), frameOf(&header{Writer: "a", Watermark: 6}),
		}, "a3@3 b1@5", 1},
		"one that has left is not waited for": {[]*schemas.Frame{
			frameOf(&header{Writer: "a"}), frameOf(&header{Writer: "b"}, 7), frameOf(&header{Writer: "a", Signal: leave}, 2),
		}, "a2@2 b7@7", 0},
		"a dropped writer may come back": {[]*schemas.Frame{
			frameOf(&header{Writer: "a"}), frameOf(&header{Writer: "b", Drops: []string{"a"}}, 7), frameOf(&header{Writer: "a"}, 2),
			frameOf(&header{Writer: "b", Watermark: 8}),
		}, "b7@7 a2@7", 1},
		"time starts afresh after a drain, which counts once": {[]*schemas.Frame{
			frameOf(&header{Writer: "a", Signal: drain}, 7), frameOf(&header{Writer: "a", Epoch: 1}, 2),
			frameOf(&header{Writer: "b", Signal: drain}), frameOf(&header{Writer: "a", Epoch: 1}, 1),
		}, "a7@7 a2@2 a1@2", 1},
	} {
		b := newBench(1)
		for _, f := range c.frames {
			b.accept(0, f)
			b.run()
		}
		var got []string
		for _, y := range b.yielded {
			got = append(got, fmt.Sprintf("%s@%d", y.word, y.at))
		}
		if strings.Join(got, " ") != c.want || b.late != c.late {
			t.Errorf("%s: got %v with %d late, want %s with %d", name, got, b.late, c.want, c.late)
		}
	}
}

// drawLog returns one partition's frames, with every kind of trouble, and counts
// the good and the undecodable records in them.
func drawLog(t *rapid.T, index int, epochs uint64) (frames []*schemas.Frame, good, bad int) {
	writer := rapid.SampledFrom([]string{"a", "b", "c"})
	for epoch := range epochs {
		var now int64
		for range rapid.IntRange(0, 8).Draw(t, "frames") {
			now += rapid.Int64Range(0, 3).Draw(t, "step")
			near := rapid.Int64Range(max(0, now-2), now+3)
			h := &schemas.Header{Writer: writer.Draw(t, "writer"), Epoch: epoch, Watermark: near.Draw(t, "watermark")}
			switch rapid.IntRange(0, 6).Draw(t, "trouble") {
			case 1:
				h.Signal = schemas.Signal_SIGNAL_LEAVE
			case 2:
				h.Expects = []string{writer.Draw(t, "expected")}
			case 3:
				h.Drops = []string{writer.Draw(t, "dropped")}
			case 4:
				h.Epoch -= min(epoch, 1)
			}
			f := frameOf(h, rapid.SliceOfN(near, 0, 4).Draw(t, "times")...)
			for i := range f.Records {
				if rapid.IntRange(0, 9).Draw(t, "damage") == 9 {
					f.Records[i] = undecodable
					bad++
				} else {
					f.Records[i] = encode(wrapperspb.String(fmt.Sprint(index, "/", good)))
					good++
				}
			}
			frames = append(frames, f)
		}
		frames = append(frames, frameOf(&schemas.Header{Writer: "a", Epoch: epoch, Signal: schemas.Signal_SIGNAL_DRAIN}))
	}
	return frames, good, bad
}

// After any prefix of each partition, an inbox has yielded the same records and
// watermark, however they were interleaved, batched, saved and loaded. A task's
// silent replay rests on that.
func TestInboxDependsOnlyOnItsPartitions(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		logs := make([][]*schemas.Frame, rapid.IntRange(1, 3).Draw(t, "feeds"))
		epochs := rapid.Uint64Range(1, 3).Draw(t, "epochs")
		var good, bad int
		var arrivals []int
		for index := range logs {
			frames, g, b := drawLog(t, index, epochs)
			logs[index], good, bad = frames, good+g, bad+b
			arrivals = append(arrivals, slices.Repeat([]int{index}, len(frames))...)
		}

		b, read := newBench(len(logs)), make([]int, len(logs))
		for i, index := range rapid.Permutation(arrivals).Draw(t, "arrivals") {
			b.accept(index, logs[index][read[index]])
			read[index]++
			if i < len(arrivals)-1 && rapid.Bool().Draw(t, "same batch") {
				continue
			}
			b.run()
			if rapid.Bool().Draw(t, "restart") {
				if err := b.restart(); err != nil {
					t.Fatal(err)
				}
			}
			atOnce := newBench(len(logs))
			for index, n := range read {
				for _, f := range logs[index][:n] {
					atOnce.accept(index, f)
				}
			}
			atOnce.run()
			if !slices.Equal(b.yielded, atOnce.yielded) || b.mark != atOnce.mark || b.late != atOnce.late || b.rejected != atOnce.rejected {
				t.Fatalf("after %v frames:\n%+v\nbut at once:\n%+v", read, b, atOnce)
			}
		}

		seen := map[string]bool{}
		for _, y := range b.yielded {
			seen[y.word] = true
		}
		if len(seen) != good || len(b.yielded) != good || b.rejected != bad {
			t.Fatalf("%d records (%d distinct) and %d rejects, want %d and %d", len(b.yielded), len(seen), b.rejected, good, bad)
		}
		if b.broken > 0 || !slices.IsSortedFunc(b.yielded, func(x, y yielded) int { return cmp.Or(cmp.Compare(x.epoch, y.epoch), cmp.Compare(x.at, y.at)) }) {
			t.Fatalf("out of order, with %d records before the watermark: %v", b.broken, b.yielded)
		}
		if delete(b.state, inboxKey); len(b.state) > 0 {
			t.Fatalf("frames are left in the state: %v", slices.Collect(maps.Keys(b.state)))
		}
	})
}
