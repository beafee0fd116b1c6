package mrt

import (
	"io"
	"slices"

	"github.com/needle-bgp/needle/internal/protocol/bgp"
)

// Reader reads the records of an uncompressed MRT stream.
type Reader struct {
	in      window
	err     error
	stats   Stats
	record  Record
	decoder bgp.Decoder

	peers    map[Peer]*Peer
	sessions map[string]*session // by the addresses of both ends, as recorded
	table    table
}

// NewReader returns a Reader that does its own buffering.
func NewReader(r io.Reader) *Reader {
	return &Reader{in: window{src: r}, peers: map[Peer]*Peer{}, sessions: map[string]*session{}}
}

// Next returns the next record. The record and the bytes that it points to are
// valid until the next call; its Peer is valid for ever.
//
// Damaged records are salvaged or skipped, and counted in Stats. The error is
// io.EOF at a clean end, or else an *Error, and later calls repeat it.
func (r *Reader) Next() (*Record, error) {
	for r.err == nil {
		if r.table.left > 0 {
			if r.ribEntry() {
				return &r.record, nil
			}
			continue
		}
		var h header
		var body []byte
		if h, body, r.err = r.frame(); r.err == nil && r.decode(h, body) {
			return &r.record, nil
		}
	}
	return nil, r.err
}

// Stats returns a copy of the counts so far.
func (r *Reader) Stats() Stats {
	return Stats{r.stats.Records, slices.Clone(r.stats.Damaged), slices.Clone(r.stats.Skipped)}
}

// decode reports, as do the methods that it calls, whether r.record is ready.
func (r *Reader) decode(h header, body []byte) bool {
	r.stats.Records++
	r.record = Record{Type: h.typ, Time: int64(h.seconds) * 1e6, Offset: r.record.Offset}
	f := fields{rest: body}
	switch h.typ {
	case TypeBGP4MPET:
		micros := f.uint32()
		r.record.Time += int64(min(micros, 999_999))
		return r.bgp4mp(h.subtype, &f)
	case TypeBGP4MP:
		return r.bgp4mp(h.subtype, &f)
	case TypeTableDumpV2:
		return r.tableDumpV2(h.subtype, &f)
	case TypeTableDump:
		return r.tableDump(h.subtype, &f)
	case TypeBGP:
		return r.oldBGP(h.subtype, &f)
	}
	return r.skip(skipType)
}

// intern returns the one pointer for a description, or nil past the limit.
func (r *Reader) intern(p Peer) *Peer {
	known := r.peers[p]
	if known == nil && len(r.peers) < maxPeers {
		known = new(p)
		r.peers[p] = known
	}
	return known
}

// skip and damage count the current record, and return false for the
// convenience of a decoding method that gives up on it.
func (r *Reader) skip(reason string) bool {
	count(&r.stats.Skipped, reason, r.record.Offset)
	return false
}

func (r *Reader) damage(reason string) bool {
	count(&r.stats.Damaged, reason, r.record.Offset)
	return false
}

func (r *Reader) faults(faults bgp.Faults) {
	if faults == 0 {
		return
	}
	for reason := range faults.Reasons() {
		r.damage(reason)
	}
}

func count(tallies *[]Tally, reason string, offset int64) {
	for i := range *tallies {
		if t := &(*tallies)[i]; t.Reason == reason {
			t.Count++
			return
		}
	}
	*tallies = append(*tallies, Tally{Reason: reason, Count: 1, Offset: offset})
}
