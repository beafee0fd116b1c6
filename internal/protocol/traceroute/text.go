package traceroute

import (
	"bytes"
	"cmp"
	"errors"
	"regexp"
	"strconv"
	"strings"

	"github.com/needle-bgp/needle/schemas"
)

var header = regexp.MustCompile(`^\s*(?:traceroute6?|Tracing route) to (\S+?),?(?:\s+[(\[](\S+)[)\]],?)?(?: from ([^\s,]+))?(?:[\s,]|$)`)

// readText reads any number of traceroutes, each under its header line.
func (f *File) readText(data []byte) error {
	var t *schemas.Traceroute
	var current *schemas.Hop
	var offset int64
	for line := range bytes.Lines(data) {
		fields := strings.Fields(string(line))
		if m := header.FindSubmatch(line); m != nil {
			if t != nil {
				f.add(t)
			}
			t = &schemas.Traceroute{Vantage: cmp.Or(f.vantage, "local"), Destination: cmp.Or(string(m[2]), string(m[1])), Source: string(m[3])}
			current, f.Bytes = nil, offset
		} else if t != nil && len(fields) > 0 {
			ttl, err := strconv.ParseUint(fields[0], 10, 8)
			switch {
			case err == nil:
				current = hop(t, uint32(ttl))
				readReplies(current, fields[1:])
			case current != nil && (line[0] == ' ' || line[0] == '\t'): // BSD gives each further address a line
				readReplies(current, fields)
			}
		}
		offset += int64(len(line))
	}
	if t == nil {
		return errors.New(`no "traceroute to" line names the destination: some systems print it on standard error, so save that too`)
	}
	f.add(t)
	f.Bytes = offset
	return nil
}

// readReplies gives each time to the address before it or, as tracert writes
// them, to the first one after it.
func readReplies(h *schemas.Hop, fields []string) {
	var from string
	var early []float64
	for i, field := range fields {
		if addr := address(strings.Trim(field, "()[]")); addr != "" {
			for _, rtt := range early {
				reply(h, addr, rtt, icmp{})
			}
			from, early = addr, nil
		} else if field == "ms" && i > 0 {
			switch rtt, err := strconv.ParseFloat(strings.TrimPrefix(fields[i-1], "<"), 64); {
			case err != nil:
			case from == "":
				early = append(early, rtt)
			default:
				reply(h, from, rtt, icmp{})
			}
		}
	}
}
