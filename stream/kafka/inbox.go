package kafka

import (
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/base/timemerge"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/kafka/internal/fastproto"
)

// feedSpec is a Kafka partition that a task reads.
type feedSpec struct {
	partitionID
	log *stream.Log
	// input is the topic's index among those read.
	input int
}

// inbox puts one dataset's frames in time order. What it yields follows from
// the contents of its partitions alone: each partition decides by itself, in
// the order of its log, who is waited for and which records are late.
type inbox struct {
	feeds []*feed
	// epoch is the one being yielded. Frames of later ones wait.
	epoch uint64
	// ended holds when each epoch's input ended, and forgotten which are to be
	// thrown away.
	ended     map[uint64]stream.Time
	forgotten map[uint64]bool
	decoder   fastproto.Decoder
	// soon, unless nil, is the reader's [stream.Instance.Soon].
	soon func(input int) func([]proto.Message)
}

type feed struct {
	*feedSpec
	epoch uint64
	// watermark is the least of the live lanes' promises, and never falls.
	watermark stream.Time
	lanes     []*lane // in the order of joining, which breaks ties of time
	buffered  int     // bytes
	// newcomers stands for writers that may yet join, at the watermark.
	newcomers timemerge.Lane[proto.Message]
}

// lane is what one writer has sent to a feed and the task has not taken.
type lane struct {
	writer string
	epoch  uint64
	// promise is the writer's, after all of its frames.
	promise stream.Time
	left    bool
	frames  []*heldFrame

	// Only the first frame is decoded, into records. taken of them are gone.
	records timemerge.Lane[proto.Message]
	opened  bool
	taken   int
}

type heldFrame struct {
	offset int64
	// floor is the writer's promise before the frame.
	floor stream.Time
	data  []byte
	saved bool
}

func newInbox(specs []*feedSpec, epoch uint64) *inbox {
	in := &inbox{epoch: epoch, ended: map[uint64]stream.Time{}, forgotten: map[uint64]bool{}}
	for _, spec := range specs {
		in.feeds = append(in.feeds, &feed{feedSpec: spec})
	}
	return in
}

// accept takes the next frame of a feed, and returns how many of its records
// are late.
func (in *inbox) accept(index int, offset int64, data []byte, f frame) (late int) {
	feed, h := in.feeds[index], f.header
	feed.enter(h.Epoch)
	// A source that missed the end of its epoch carries on in the next.
	current := h.Epoch == feed.epoch
	if h.Ended != 0 && current && feed.epoch >= in.epoch {
		in.ended[feed.epoch] = stream.Time(h.Ended)
	}
	closes := h.Signal == schemas.Signal_SIGNAL_DRAIN || h.Signal == schemas.Signal_SIGNAL_FORGET
	if closes && !current {
		return 0 // another source has ended that epoch already
	}

	// Sources that start together join by name, whichever of them writes first.
	for _, writer := range slices.Sorted(slices.Values(append(h.Expects, h.Writer))) {
		feed.lane(writer)
	}
	l := feed.lane(h.Writer)
	if len(f.records) > 0 {
		l.frames = append(l.frames, &heldFrame{offset: offset, floor: l.promise, data: data})
		feed.buffered += len(data)
	}
	for _, t := range f.times {
		if t < l.promise {
			late++
		}
		l.promise = max(l.promise, t)
	}
	l.promise = max(l.promise, stream.Time(h.Watermark))
	feed.raise()
	l.left = h.Signal == schemas.Signal_SIGNAL_LEAVE
	for _, other := range feed.lanes {
		other.left = other.left || slices.Contains(h.Drops, other.writer)
	}
	feed.raise()

	if h.Signal == schemas.Signal_SIGNAL_FORGET && feed.epoch >= in.epoch {
		in.forgotten[feed.epoch] = true
	}
	if closes {
		feed.enter(feed.epoch + 1)
	}
	return late
}

// enter ends the feed's epochs before the given one.
func (f *feed) enter(epoch uint64) {
	if epoch > f.epoch {
		f.epoch, f.watermark = epoch, 0
		for _, l := range f.lanes {
			l.left = true
		}
	}
}

// lane finds a writer's lane, or has the writer join at the watermark.
func (f *feed) lane(writer string) *lane {
	for _, l := range f.lanes {
		if l.writer == writer && !l.left {
			return l
		}
	}
	l := &lane{writer: writer, epoch: f.epoch, promise: f.watermark}
	f.lanes = append(f.lanes, l)
	return l
}

func (f *feed) raise() {
	least := stream.Never
	for _, l := range f.lanes {
		if !l.left {
			least = min(least, l.promise)
		}
	}
	if least != stream.Never {
		f.watermark = max(f.watermark, least)
	}
}

// reader is what an inbox yields to.
type reader interface {
	apply(from *feedSpec, at stream.Time, record proto.Message)
	reject(from position, record []byte, reason error)
	// release says that a frame is no longer held.
	release(from *feedSpec, f *heldFrame)
}

// pull yields the records of the current epoch that nothing can precede any
// more, and returns the watermark. That is Never when the epoch is over; call
// next to go on.
func (in *inbox) pull(to reader) stream.Time {
	var (
		records []*timemerge.Lane[proto.Message]
		feeds   []*feed
		lanes   []*lane // nil for newcomers
	)
	for _, f := range in.feeds {
		for _, l := range f.lanes {
			if in.soon != nil {
				l.records.Soon = in.soon(f.input)
			}
			if l.epoch == in.epoch {
				records, feeds, lanes = append(records, &l.records), append(feeds, f), append(lanes, l)
			}
		}
		f.newcomers.Reopen()
		if f.epoch > in.epoch {
			f.newcomers.Promise(stream.Never)
		} else if f.epoch == in.epoch {
			f.newcomers.Promise(f.watermark)
		}
		records, feeds, lanes = append(records, &f.newcomers), append(feeds, f), append(lanes, nil)
	}
	for {
		for i, l := range lanes {
			if l != nil {
				l.refill(feeds[i], &in.decoder, to)
			}
		}
		progress := false
		mark := timemerge.Pull(records, func(i int, at stream.Time, record proto.Message) {
			progress = true
			lanes[i].taken++
			to.apply(feeds[i].feedSpec, at, record)
		})
		if !progress {
			in.prune(to)
			return mark
		}
	}
}

// refill decodes the next frame of a lane that has run out of records.
func (l *lane) refill(f *feed, decoder *fastproto.Decoder, to reader) {
	for l.records.Len() == 0 {
		if l.opened {
			l.discard(f, to)
		}
		if len(l.frames) == 0 {
			l.records.Promise(l.promise)
			if l.left {
				l.records.Promise(stream.Never)
			}
			return
		}
		l.open(f, decoder, to.reject)
	}
}

func (l *lane) open(f *feed, decoder *fastproto.Decoder, reject func(position, []byte, error)) {
	held := l.frames[0]
	parsed, _ := parseFrame(held.data) // it parsed on arrival
	l.opened = true
	l.records.Promise(held.floor)
	for i, data := range parsed.records {
		if record, err := f.log.DecodeWith(decoder.Unmarshal, data); err != nil {
			reject(position{f.partitionID, held.offset}, data, err)
		} else {
			l.records.Push(parsed.times[i], record)
		}
	}
}

func (l *lane) discard(f *feed, to reader) {
	f.buffered -= len(l.frames[0].data)
	to.release(f.feedSpec, l.frames[0])
	l.frames[0], l.frames = nil, l.frames[1:]
	l.opened, l.taken = false, 0
}

// prune forgets lanes that are spent. Those of past epochs occur when a new
// stage starts to write old results for a reader that has moved on.
func (in *inbox) prune(to reader) {
	for _, f := range in.feeds {
		f.lanes = slices.DeleteFunc(f.lanes, func(l *lane) bool {
			for l.epoch < in.epoch && len(l.frames) > 0 {
				l.discard(f, to)
			}
			return l.left && len(l.frames) == 0
		})
	}
}

// next moves on from an epoch that is over, to the first that has frames.
func (in *inbox) next() {
	delete(in.forgotten, in.epoch)
	first := in.feeds[0].epoch
	for _, f := range in.feeds {
		first = min(first, f.epoch)
		for _, l := range f.lanes {
			first = min(first, l.epoch)
		}
	}
	for epoch := range in.forgotten {
		first = min(first, epoch)
	}
	in.epoch = max(in.epoch+1, first)
	maps.DeleteFunc(in.ended, func(epoch uint64, _ stream.Time) bool { return epoch < in.epoch })
}

// end returns when the current epoch's input ended, or Never.
func (in *inbox) end() stream.Time {
	if t, ok := in.ended[in.epoch]; ok {
		return t
	}
	return stream.Never
}

// starved reports whether a feed has a writer with nothing buffered, so that
// the inbox may be waiting for it.
func (in *inbox) starved(f *feed) bool {
	live := false
	for _, l := range f.lanes {
		if !l.left && len(l.frames) == 0 {
			return true
		}
		live = live || !l.left
	}
	return !live && f.epoch <= in.epoch
}
