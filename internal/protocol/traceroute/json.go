package traceroute

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/needle-bgp/needle/schemas"
)

// maxBroken is how many records of a file may be broken JSON.
const maxBroken = 1000

// record is an object of any of the tools. Their keys do not clash.
type record struct {
	Type string
	atlas
	scamper
	Report *mtr
	// Programs that fetch results wrap them in these.
	Results, Info []json.RawMessage
	Trace         json.RawMessage
}

// readJSON takes objects one by one, whether they are in an array or on lines,
// so that a fault costs no more than it must.
func (f *File) readJSON(data []byte) error {
	for broken := 0; ; {
		rest := bytes.TrimLeft(data[f.Bytes:], "[], \t\r\n")
		if f.Bytes = int64(len(data) - len(rest)); len(rest) == 0 {
			return nil
		}
		var raw json.RawMessage
		decoder := json.NewDecoder(bytes.NewReader(rest))
		err := decoder.Decode(&raw)
		if err == nil {
			f.take(raw, false)
			f.Bytes += decoder.InputOffset()
			continue
		}
		next := bytes.Index(rest, []byte("\n{"))
		switch broken++; {
		case next < 0 && errors.Is(err, io.ErrUnexpectedEOF):
			return errors.New("the JSON is cut short")
		case next < 0 || broken > maxBroken:
			return fmt.Errorf("broken JSON: %w", err)
		}
		f.damage("broken JSON")
		f.Bytes += int64(next)
	}
}

func (f *File) take(raw json.RawMessage, wrapped bool) {
	var r record
	err := json.Unmarshal(raw, &r)
	if r.Trace != nil {
		r.Results = append(r.Results, r.Trace)
	}
	switch inner := slices.Concat(r.Results, r.Info); {
	case len(inner) > 0 && !wrapped:
		for _, raw := range inner {
			f.take(raw, true)
		}
	case r.Report == nil && r.Type != "traceroute" && r.Type != "ping" && r.Type != "trace" && r.Type != "tracelb":
		f.Skipped["JSON records that are not traceroutes or pings"]++
	case err != nil:
		f.damage("a JSON field has the wrong type")
	case r.Report != nil:
		f.takeMTR(r.Report)
	case r.Dst != "":
		f.add(r.scamper.traceroute(f.vantage))
	default:
		f.add(r.atlas.traceroute())
	}
}

// atlas is a result from RIPE Atlas.
type atlas struct {
	Probe       int64  `json:"prb_id"`
	Source      string `json:"src_addr"`
	Destination string `json:"dst_addr"`
	Flow        uint32 `json:"paris_id"`
	From, Proto string
	Timestamp   int64
	Sent, Rcvd  uint32
	Result      []struct {
		Hop    uint32
		Result []struct {
			From string
			RTT  float64
			// Late marks the answer to a packet of an earlier hop.
			Late *int
		}
	}
}

func (a *atlas) traceroute() *schemas.Traceroute {
	t := &schemas.Traceroute{
		Vantage: fmt.Sprint("atlas-", a.Probe), Source: cmp.Or(a.From, a.Source), Destination: a.Destination,
		Measured: microseconds(a.Timestamp), Protocol: strings.ToLower(a.Proto), FlowId: a.Flow, Sent: a.Sent, Received: a.Rcvd,
	}
	for _, result := range a.Result {
		if result.Hop == 0 {
			continue // an error, or an answer to a ping
		}
		h := hop(t, result.Hop)
		for _, r := range result.Result {
			if r.Late == nil {
				reply(h, r.From, r.RTT, icmp{})
			}
		}
	}
	return t
}

// scamper is a trace, tracelb or ping from scamper.
type scamper struct {
	Src, Dst, Method string
	Start            struct{ Sec, Usec int64 }
	HopCount         uint32 `json:"hop_count"`
	PingSent         uint32 `json:"ping_sent"`
	Statistics       struct{ Replies uint32 }
	Hops             []struct {
		scamperReply
		Addr string
		TTL  uint32 `json:"probe_ttl"`
	}
	Nodes []struct {
		Links [][]struct {
			Addr   string
			Probes []struct {
				TTL     uint32
				Replies []scamperReply
			}
		}
	}
}

type scamperReply struct {
	icmp
	RTT float64
}

func (s *scamper) traceroute(vantage string) *schemas.Traceroute {
	t := &schemas.Traceroute{
		Vantage: cmp.Or(vantage, s.Src, "scamper"), Source: s.Src, Destination: s.Dst,
		Measured: microseconds(s.Start.Sec), Sent: s.PingSent, Received: s.Statistics.Replies,
	}
	if t.Measured > 0 {
		t.Measured += s.Start.Usec % 1e6
	}
	t.Protocol, _, _ = strings.Cut(s.Method, "-")
	for _, h := range s.Hops {
		reply(hop(t, h.TTL), h.Addr, h.RTT, h.icmp)
	}
	if s.HopCount > 0 {
		hop(t, s.HopCount)
	}
	// The branches of a tracelb become several replies at one TTL.
	for _, node := range s.Nodes {
		for _, link := range node.Links {
			for _, far := range link {
				for _, p := range far.Probes {
					if len(p.Replies) > 0 {
						reply(hop(t, p.TTL), far.Addr, p.Replies[0].RTT, p.Replies[0].icmp)
						break
					}
				}
			}
		}
	}
	return t
}

// mtr is the report of mtr --json.
type mtr struct {
	MTR  struct{ Src, Dst string }
	Hubs []struct {
		Count json.Number // older versions quote it
		Host  string
		Avg   float64
	}
}

func (f *File) takeMTR(m *mtr) {
	t := &schemas.Traceroute{Vantage: cmp.Or(f.vantage, m.MTR.Src, "mtr"), Source: m.MTR.Src}
	var last string
	for _, hub := range m.Hubs {
		ttl, _ := strconv.ParseUint(hub.Count.String(), 10, 8) // 0 is refused later
		last = address(strings.Trim(hub.Host[strings.LastIndexByte(hub.Host, ' ')+1:], "()"))
		if last == "" && hub.Host != "???" {
			f.damage("mtr saved host names in place of addresses: run it with -n or -b")
			return
		}
		reply(hop(t, uint32(ttl)), last, hub.Avg, icmp{})
	}
	t.Destination = cmp.Or(address(m.MTR.Dst), last)
	f.add(t)
}
