// Package stream is the model that needle's processors are written against.
//
// A [Graph] is a list of stages joined by typed topics. A runtime starts one
// [Task] for each partition of each stage, and each of the stage's processors
// declares on that task what it reads, writes and saves:
//
//	func count(t *stream.Task) {
//		totals := stream.NewTable[string, *schemas.Bin](t, "totals")
//		publish := stream.To(t, topics.Bins)
//		flush := t.Timer("flush", func() { ... publish(bin) ... })
//		stream.On(t, topics.Events, func(e *schemas.Event) { ... flush.By(next) ... })
//	}
//
// A task runs on one goroutine and on event time. At each instant its timers
// fire first, and then it gets that instant's records, topic by topic in the
// order of its calls to [On].
//
// Results must depend on the input alone. A processor therefore reads no wall
// clock, keeps what it needs in saved state, never changes a record that it
// has received or published, and does not depend on the order in which records
// of one instant arrive from different partitions.
//
// These words have one meaning here and in the runtimes:
//
//   - Event time is the time that records carry, as opposed to the wall clock. An
//     instant is one microsecond of it.
//   - A watermark is a time before which no more records will come.
//   - State is what a processor saves. A [Table] is one kind of state; it is not
//     a routing table or a result table.
//   - To drain is to end the input and fire every timer, which closes every window.
package stream

import (
	"math"
	"time"
)

// Time is event time, in microseconds since the Unix epoch.
type Time int64

// Never is later than every record.
const Never Time = math.MaxInt64

// TimeOf converts a wall-clock time.
func TimeOf(t time.Time) Time { return Time(t.UnixMicro()) }

// UTC converts t to a wall-clock time.
func (t Time) UTC() time.Time { return time.UnixMicro(int64(t)).UTC() }

// Add returns t+d.
func (t Time) Add(d time.Duration) Time { return t + Time(d/time.Microsecond) }

// Sub returns t-u.
func (t Time) Sub(u Time) time.Duration { return time.Duration(t-u) * time.Microsecond }

// Floor returns the last multiple of d that is not after t.
func (t Time) Floor(d time.Duration) Time { return t - t%Time(d/time.Microsecond) }

// Next returns the first multiple of d that is after t.
func (t Time) Next(d time.Duration) Time { return t.Floor(d).Add(d) }

// After returns the instant that follows t. A timer that is set for it fires once
// every record of t has been handled.
func (t Time) After() Time { return t + 1 }
