// Package explain tells what was seen for one prefix, and why it did or did not
// alert.
package explain

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/output/rows"
	"github.com/needle-bgp/needle/schemas"
)

// row is a row of the tables events, flaps, anomalies or alerts, as JSON has it.
type row struct {
	ID, Prefix, Summary, Subject string
	Start, End, Raised           time.Time

	Category string
	Updates  int
	Routers  int
	OriginAS uint32 `json:"origin_as"`

	Signs       []string
	Suspects    []uint32
	Monitors    uint32
	AllMonitors uint32   `json:"all_monitors"`
	SamplePaths []string `json:"sample_paths"`
	Accepted    bool
	Watched     bool

	Kind, Severity string
	Confidence     uint32
	Evidence       []string
	SamplePrefixes []string `json:"sample_prefixes"`
}

// Story gathers the rows about a prefix and its more-specifics.
type Story struct {
	Prefix netip.Prefix

	events                   []row
	flaps, anomalies, alerts map[string]row // by id
}

// New returns an empty story.
func New(prefix netip.Prefix) *Story {
	return &Story{Prefix: prefix.Masked(), flaps: map[string]row{}, anomalies: map[string]row{}, alerts: map[string]row{}}
}

func (s *Story) concerns(text string) bool {
	p, err := netip.ParsePrefix(text)
	return err == nil && p.Bits() >= s.Prefix.Bits() && s.Prefix.Contains(p.Addr())
}

// Write takes any of the graph's records.
func (s *Story) Write(_ int64, record proto.Message) error {
	var name string
	switch record.(type) {
	case *schemas.Event:
		name = "events"
	case *schemas.Flap:
		name = "flaps"
	case *schemas.Anomaly:
		name = "anomalies"
	case *schemas.Alert:
		name = "alerts"
	default:
		return nil
	}
	// An alert with no prefix may stand for this one among many.
	if prefix := record.(interface{ GetPrefix() string }).GetPrefix(); prefix != "" && !s.concerns(prefix) {
		return nil
	}
	return s.add(name, rows.AppendJSON(nil, record))
}

func (s *Story) add(name string, object []byte) error {
	var r row
	if err := json.Unmarshal(object, &r); err != nil {
		return fmt.Errorf("a row of %s: %w", name, err)
	}
	switch name {
	case "events":
		s.events = append(s.events, r)
	case "flaps":
		s.flaps[r.ID] = r
	case "anomalies":
		s.anomalies[r.ID] = r
	default:
		s.alerts[r.ID] = r
	}
	return nil
}

func byStart(a, b row) int {
	return cmp.Or(a.Start.Compare(b.Start), cmp.Compare(a.Prefix, b.Prefix), cmp.Compare(a.ID, b.ID))
}

func sorted(rows map[string]row) []row { return slices.SortedFunc(maps.Values(rows), byStart) }
