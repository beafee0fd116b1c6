package ingest

import (
	"context"
	"errors"
	"io"

	"github.com/needle-bgp/needle/internal/archive"
	"github.com/needle-bgp/needle/schemas"
)

const (
	batchSize    = 1024
	batchBytes   = 256 << 10 // ends a batch of large records early
	batchesAhead = 8
	probeSize    = 8 << 10
)

// decoder reads one file format.
type decoder interface {
	// next appends the entries of one record, which may be none. It notes
	// damage in the file's log, and returns an error, beside any last entries,
	// only when it cannot go on. A whole file ends with io.EOF.
	next(dst []entry) ([]entry, error)
}

// entry is an update on its way from a decoder to the merge.
type entry struct {
	// time is the record's stamp until the clock has seen it.
	time   int64
	offset int64
	peer   *peer
	update *schemas.Update // lacks its Session
	timing timing
}

// timing says where an entry's time comes from.
type timing uint8

const (
	ownStamp   timing = iota
	sameRecord        // as the entry before, from the same record
	sameDump          // as the entry before, whatever its own stamp says
)

func (e *entry) inDump() bool {
	kind := e.update.Kind
	return kind == schemas.UpdateKind_UPDATE_KIND_TABLE_ROUTES ||
		kind == schemas.UpdateKind_UPDATE_KIND_TABLE_START ||
		kind == schemas.UpdateKind_UPDATE_KIND_TABLE_END
}

// input is one file of the merge.
type input struct {
	file   archive.File
	source source
	start  int64 // no later than the first entry
	rank   int   // breaks ties

	batches  chan []entry // never empty; closed at the end of the file
	log      fileLog      // belongs to read until batches is closed
	unmerged []entry      // belongs to the merge
}

// probe finds when the file starts. A stream, or a file that fails here, keeps
// the start 0 and is opened first.
func (in *input) probe(ctx context.Context) error {
	if ctx.Err() == nil {
		head, _ := in.file.Head(ctx, probeSize)
		in.start = firstTime(mrtStamps(head))
	}
	return ctx.Err()
}

// read sends the file's entries, with times that never decrease, to batches.
func (in *input) read(ctx context.Context) {
	defer close(in.batches)
	content, err := in.file.Open(ctx)
	if err != nil {
		in.log.stop(err)
		return
	}
	defer content.Close()

	q := queue{decoder: newMRTDecoder(content, &in.log)}
	c := clock{log: &in.log}
	for q.has(0) {
		n := 0
		for ; n < batchSize && q.has(n) && q.entries[n].offset-q.entries[0].offset < batchBytes; n++ {
			c.set(&q, n)
		}
		select {
		case in.batches <- q.take(n):
		case <-ctx.Done():
			return
		}
	}
	if !errors.Is(q.err, io.EOF) {
		in.log.stop(q.err)
	}
}

// queue lets the clock look ahead in a file.
type queue struct {
	decoder decoder
	entries []entry
	err     error
}

// has reports whether entries[i] exists, decoding as far as that if needed.
func (q *queue) has(i int) bool {
	for i >= len(q.entries) && q.err == nil {
		q.entries, q.err = q.decoder.next(q.entries)
	}
	return i < len(q.entries)
}

// take removes the first n entries.
func (q *queue) take(n int) []entry {
	batch, rest := q.entries[:n], q.entries[n:]
	q.entries = append(make([]entry, 0, n+n/8), rest...)
	return batch
}

// slabs hands out memory that is never reused, in few allocations.
type slabs struct {
	updates []schemas.Update
	bytes   []byte
}

func (s *slabs) update(kind schemas.UpdateKind, family schemas.Family) *schemas.Update {
	if len(s.updates) == 0 {
		s.updates = make([]schemas.Update, 200)
	}
	u := &s.updates[0]
	s.updates = s.updates[1:]
	u.Kind, u.Family = kind, family
	return u
}

func (s *slabs) clone(b []byte) []byte {
	if len(b) == 0 {
		return nil
	}
	if len(b) > len(s.bytes) {
		s.bytes = make([]byte, max(len(b), 32<<10))
	}
	n := copy(s.bytes, b)
	b, s.bytes = s.bytes[:n:n], s.bytes[n:]
	return b
}
