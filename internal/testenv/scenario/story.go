// Package scenario lets a test tell a routing story to needle's real stages and
// read the results.
//
// A test sets up a network, says what happens in it, and runs the story:
//
//	n := scenario.NewInternet(t)
//	n.Config.Reference.Watch = scenario.WatchList(t, scenario.OwnerList)
//	n.First(4).Announce("10.1.1.0/24", scenario.ThiefUpstream, scenario.Thief)
//	n.Wait(3 * time.Minute)
//	alerts := scenario.Latest(n.Run(), topics.Alerts)
//
// An [ISP] has border routers that speak BMP. A [Collector] has vantage points in
// other networks. Every run is repeated on more partitions and with restarts, and
// the test fails if that changes any result.
package scenario

import (
	"fmt"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/app/pipeline"
	"github.com/needle-bgp/needle/internal/refdata"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

// Epoch is when every story begins.
var Epoch = stream.TimeOf(time.Date(2025, time.January, 1, 0, 0, 0, 0, time.UTC))

// Record is one record of input, as ingest would publish it.
type Record struct {
	Topic *stream.Log
	At    stream.Time
	Value proto.Message
}

// Story writes down input. Nothing is analysed until it is run, and it can be
// continued and run again afterwards.
type Story struct {
	// Config holds for the whole story, whenever it is set. It starts as the
	// defaults, except that a table of any size is large enough to weigh by.
	Config config.Config
	// Now is the time that the next record gets.
	Now     stream.Time
	Records []Record

	tb      testing.TB
	publish pipeline.Publish
}

func newStory(tb testing.TB) *Story {
	s := &Story{Config: config.Default(), Now: Epoch, tb: tb}
	s.Config.Clusters.MinTable = 1
	s.publish = pipeline.WithNeighbours(func(topic *stream.Log, at stream.Time, value proto.Message) error {
		s.Records = append(s.Records, Record{topic, at, value})
		return nil
	})
	return s
}

func (s *Story) must(err error) {
	s.tb.Helper()
	if err != nil {
		s.tb.Fatal(err)
	}
}

// Wait lets time pass.
func (s *Story) Wait(d time.Duration) { s.Now = s.Now.Add(d) }

// Update adds a record to the updates topic.
func (s *Story) Update(u *schemas.Update) { s.must(s.publish(topics.Updates.Log, s.Now, u)) }

// Traffic adds traffic volumes.
func (s *Story) Traffic(t *schemas.Traffic) { s.must(s.publish(topics.Traffic.Log, s.Now, t)) }

// Reference adds a watch list, RPKI data or AS relationships, which hold from now on.
func (s *Story) Reference(data refdata.Data) {
	for _, record := range refdata.Records(data) {
		s.must(s.publish(topics.References.Log, s.Now, record))
	}
}

// Run analyses the story up to now. Windows that have not ended stay open.
func (s *Story) Run() *streamtest.Harness {
	s.tb.Helper()
	return s.run(func(*streamtest.Harness) {})
}

// Finish is Run for an input that ends now, which closes every window.
func (s *Story) Finish() *streamtest.Harness {
	s.tb.Helper()
	return s.run((*streamtest.Harness).Drain)
}

func (s *Story) run(end func(*streamtest.Harness)) *streamtest.Harness {
	s.tb.Helper()
	plain := Start(s.tb, s.Config, 1)
	Push(plain, s.Records...)
	plain.Advance(s.Now)
	end(plain)
	want := Results(s.tb, plain)
	for _, partitions := range Partitions() {
		h := Start(s.tb, s.Config, partitions)
		s.pushWithRestarts(h)
		end(h)
		MustEqual(s.tb, fmt.Sprintf("on %d partitions with restarts", partitions), Results(s.tb, h), want)
	}
	return plain
}

// pushWithRestarts restarts twice in each pause of the story: soon after it
// begins, when most timers are still set, and at a random time.
func (s *Story) pushWithRestarts(h *streamtest.Harness) {
	dice, now := NewDice(uint64(len(s.Records))), s.Records[0].At
	pauseUntil := func(next stream.Time) {
		// Saving takes up an instant, so each restart needs a microsecond of its own.
		if soon := now.Add(150 * time.Millisecond); soon+2 < next {
			for _, at := range []stream.Time{soon, soon + 1 + stream.Time(dice.Int64N(int64(next-soon-2)))} {
				h.Advance(at)
				h.Restart()
			}
		}
		now = next
	}
	for _, r := range s.Records {
		pauseUntil(r.At)
		Push(h, r)
	}
	pauseUntil(s.Now)
	h.Advance(s.Now)
}

// Partitions lists the numbers of partitions to compare a plain run with. The
// long form of the tests tries more of them.
func Partitions() []int {
	if testenv.Long() {
		return []int{1, 3, 8}
	}
	return []int{3}
}

// Start starts all of needle's stages, for a test that moves the clock itself.
func Start(tb testing.TB, cfg config.Config, partitions int) *streamtest.Harness {
	tb.Helper()
	return streamtest.New(tb, partitions, pipeline.Stages(cfg)...)
}

// Push hands records to the stages.
func Push(h *streamtest.Harness, records ...Record) {
	for _, r := range records {
		streamtest.Push(h, stream.Topic[proto.Message]{Log: r.Topic}, r.At, r.Value)
	}
}
