// Package traceroute reads what measurement tools save: JSON from RIPE Atlas,
// scamper and mtr, and the text of traceroute and tracert.
package traceroute

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"regexp"
	"slices"
	"unicode/utf16"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/topics"
)

// HeadSize is how much of a file [Detect] looks at.
const HeadSize = 512

// A file is held in memory, since results are seldom saved in time order.
const maxFile = 1 << 30

var (
	wartsStart = regexp.MustCompile(`^\x12\x05\x00[\x01-\x0f]`)
	jsonStart  = regexp.MustCompile(`^\s*[\[{]`)
	jsonKeys   = regexp.MustCompile(`"(fw|prb_id|msm_id|dst_addr|dst_name|mtr|TracerouteCallerVersion|cycle-start|trace|tracelb|ping)"`)
	textStart  = regexp.MustCompile(`(?m)^\s*(traceroute6?( to|:) |Tracing route to |1\s.*( ms|\*))`)
)

// Detect reports whether a file that starts with head is one for [Read].
func Detect(head []byte) bool {
	if wartsStart.Match(head) {
		return true
	}
	text := plain(head[:min(len(head), HeadSize)])
	return !slices.Contains(text, 0) && (jsonStart.Match(text) && jsonKeys.Match(text) || textStart.Match(text))
}

// plain returns text as UTF-8 with no byte order mark. PowerShell saves UTF-16.
func plain(data []byte) []byte {
	if !bytes.HasPrefix(data, []byte("\xff\xfe")) {
		return bytes.TrimPrefix(data, []byte("\ufeff"))
	}
	units := make([]uint16, len(data)/2-1)
	for i := range units {
		units[i] = binary.LittleEndian.Uint16(data[2+2*i:])
	}
	return []byte(string(utf16.Decode(units)))
}

// File is what [Read] found.
type File struct {
	// Traceroutes are in the order of their times, which are 0 in formats that
	// have none. All pass [topics.CheckTraceroute].
	Traceroutes []*schemas.Traceroute
	// Skipped counts, by reason, sound records that hold no measurement.
	Skipped map[string]int64
	Damage  []Damage
	// Bytes is how far the file was read.
	Bytes int64

	vantage string
}

// Damage is a record that was left out. The cause is one of a few fixed phrases.
type Damage struct {
	Offset int64
	Cause  string
}

// Read reads a file of any of the formats. A vantage other than "" names the
// vantage point, in formats that hold the results of only one. On an error, the
// File has all that came before it.
func Read(r io.Reader, vantage string) (*File, error) {
	f := &File{Skipped: map[string]int64{}, vantage: vantage}
	data, readErr := readRecords(io.LimitReader(r, maxFile+1))
	var err error
	if data = plain(data); errors.Is(readErr, errGap) {
		data = bytes.TrimRight(data, "\x00 \t\r\n")
	}
	switch {
	case wartsStart.Match(data):
		return f, errors.New("this is scamper's warts format: convert it with sc_warts2json")
	case len(data) > maxFile:
		return f, fmt.Errorf("a file of traceroutes may have %d MiB at most: split it", maxFile>>20)
	case jsonStart.Match(data):
		err = f.readJSON(data)
	default:
		err = f.readText(data)
	}
	slices.SortStableFunc(f.Traceroutes, func(a, b *schemas.Traceroute) int { return cmp.Compare(a.Measured, b.Measured) })
	if err = cmp.Or(readErr, err); err == nil && len(f.Traceroutes) == 0 && len(f.Damage) > 0 {
		err, f.Damage = errors.New(f.Damage[0].Cause), nil
	}
	if err != nil && len(f.Traceroutes) == 0 {
		f.Bytes = 0
	}
	return f, err
}

func (f *File) damage(cause string) { f.Damage = append(f.Damage, Damage{f.Bytes, cause}) }

// lastTime is the year 2200. A later stamp is in the wrong unit.
const lastTime = 7_258_118_400

func microseconds(seconds int64) int64 {
	if seconds < 0 || seconds > lastTime {
		return -1
	}
	return seconds * 1e6
}

// add completes a traceroute and keeps it, if it is sound.
func (f *File) add(t *schemas.Traceroute) {
	t.Source, t.Destination = address(t.Source), cmp.Or(address(t.Destination), t.Destination)
	slices.SortFunc(t.Hops, func(a, b *schemas.Hop) int { return cmp.Compare(a.Ttl, b.Ttl) })
	t.Reached = t.Received > 0 || slices.ContainsFunc(t.Hops, func(h *schemas.Hop) bool {
		return slices.ContainsFunc(h.Replies, func(r *schemas.Reply) bool { return r.Address == t.Destination })
	})
	switch err := topics.CheckTraceroute(t); {
	case t.Destination == "":
		f.Skipped["traceroutes whose target had no address"]++
	case len(t.Hops) == 0 && t.Sent == 0:
		f.Skipped["traceroutes with no hops"]++
	case err != nil:
		f.damage(err.Error())
	case t.Measured < 0:
		f.damage("implausible time")
	default:
		f.Traceroutes = append(f.Traceroutes, t)
	}
}

// address returns an address in its usual form, or "" if the text is not one.
func address(text string) string {
	addr, err := netip.ParseAddr(text)
	if err != nil {
		return ""
	}
	return addr.WithZone("").Unmap().String()
}

// hop finds or adds the hop of a TTL. Those out of range share one hop, which
// the topic's check refuses.
func hop(t *schemas.Traceroute, ttl uint32) *schemas.Hop {
	ttl = min(ttl, topics.MaxTTL+1)
	for _, h := range slices.Backward(t.Hops) {
		if h.Ttl == ttl {
			return h
		}
	}
	t.Hops = append(t.Hops, &schemas.Hop{Ttl: ttl})
	return t.Hops[len(t.Hops)-1]
}

// reply adds an answer to a hop, unless it has no address or the hop is full.
func reply(h *schemas.Hop, from string, milliseconds float64, icmp icmp) {
	if from = address(from); from != "" && len(h.Replies) < topics.MaxHopReplies {
		h.Replies = append(h.Replies, &schemas.Reply{Address: from, Rtt: int64(milliseconds*1000 + 0.5), IcmpType: icmp.Type, IcmpCode: icmp.Code})
	}
}

type icmp struct {
	Type uint32 `json:"icmp_type"`
	Code uint32 `json:"icmp_code"`
}
