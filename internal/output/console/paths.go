package console

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/needle-bgp/needle/internal/output/console/browse"
	"github.com/needle-bgp/needle/internal/output/console/chart"
	"github.com/needle-bgp/needle/internal/output/console/pathgraph"
)

// paths is a prefix's AS-path graph, as a template needs it.
type paths struct {
	*pathgraph.Graph
	// Sampled says that no updates are stored, so that the graph has only the few
	// paths that each anomaly keeps.
	Sampled bool
	// Missing is a related prefix that changed, but whose updates are not stored.
	Missing string
	// Cut is when the replay ends, if there were too many updates to read them all.
	Cut *time.Time
	// Partial says that some routes from before the replay were left out.
	Partial    bool
	Visibility chart.Chart
	// Drawings are for a wide page and a narrow one.
	Drawings []drawing
}

type drawing struct {
	pathgraph.Drawing
	Narrow bool
	// Blamed holds the suspects themselves.
	Blamed map[uint32]bool
}

// Frame is the one that is shown.
func (p *paths) Frame() pathgraph.Frame { return p.Frames[p.Shown] }

// Last is the slider's end.
func (p *paths) Last() int { return len(p.Frames) - 1 }

// Script is the frames as JSON.
func (p *paths) Script() (string, error) {
	text, err := json.Marshal(p.Frames)
	return string(text), err
}

// paths returns nil if nothing is known of the prefix's routes.
func (s *site) paths(p *browse.Prefix) *paths {
	o := pathgraph.Options{Prefix: p.Prefix, From: p.From, At: s.at}
	missing := unstored(p)
	view := &paths{Sampled: len(p.Routes) == 0 || slices.Contains(missing, p.Prefix.String()), Cut: p.Cut, Partial: p.Partial}
	if len(missing) > 0 && !view.Sampled {
		view.Missing = missing[0]
	}
	charges := chargesOf(p)
	updates := storedUpdates(p, charges)
	if view.Sampled {
		updates = sampledUpdates(p, charges)
	}
	slices.SortStableFunc(updates, func(a, b pathgraph.Update) int { return a.Time.Compare(b.Time) })
	if view.Graph = pathgraph.New(updates, o); view.Graph == nil {
		return nil
	}
	nodeWidth, blamed := 84, charges.ases()
	if slices.ContainsFunc(view.Nodes, func(n pathgraph.Node) bool { return s.names.Lookup(n.ASN).Name != "" }) {
		nodeWidth = 168
	}
	view.Drawings = []drawing{{view.Draw(1180, nodeWidth), false, blamed}, {view.Draw(340, 56), true, blamed}}
	routed, misled := chart.Series{Class: "usual"}, chart.Series{Class: "suspect"}
	for _, f := range view.Frames {
		routed.Points = append(routed.Points, chart.Point{Time: f.Time, Value: float64(f.Routed)})
		misled.Points = append(misled.Points, chart.Point{Time: f.Time, Value: float64(f.Misled)})
	}
	view.Visibility = chart.Chart{
		Label: "Visibility: monitors with a known route", From: p.From, To: p.To, Whole: true,
		Series: []chart.Series{routed}, Cursor: view.Frame().Time,
	}
	if p.Cut != nil {
		view.Visibility.To = *p.Cut
	}
	if slices.ContainsFunc(view.Frames, func(f pathgraph.Frame) bool { return f.Misled > 0 }) {
		view.Visibility.Series = append(view.Visibility.Series, misled)
	}
	return view
}

// unstored lists the prefixes that had events and yet have no routes, as happens
// when only those of a watch list are stored.
func unstored(p *browse.Prefix) (prefixes []string) {
	stored := map[string]bool{}
	for _, r := range p.Routes {
		stored[r.Prefix] = true
	}
	for _, e := range p.Events {
		if !stored[e.Prefix] && (p.Cut == nil || e.Start.Before(*p.Cut)) {
			prefixes = append(prefixes, e.Prefix)
		}
	}
	return prefixes
}

func storedUpdates(p *browse.Prefix, charges charges) (updates []pathgraph.Update) {
	first := map[string]time.Time{} // by monitor
	for _, r := range p.Routes {
		prefix, err := netip.ParsePrefix(r.Prefix)
		if err != nil || !prefix.Overlaps(p.Prefix) {
			continue
		}
		u := pathgraph.Update{Time: r.Time, Monitor: r.Source + " " + r.Peer + " " + r.View, Prefix: prefix, PathID: r.PathID}
		if r.Action != "withdraw" {
			// A router does not put its own AS on a path that it reports by BMP or iBGP.
			u.Path = slices.DeleteFunc(slices.Compact(append([]uint32{r.PeerAS}, r.Path...)), func(as uint32) bool { return as == 0 })
			u.Suspect = charges.cover(r.Prefix, r.Time, u.Path)
		}
		if _, heard := first[u.Monitor]; !heard {
			first[u.Monitor] = u.Time
		}
		updates = append(updates, u)
	}
	// Other sessions' resets would crowd this prefix's frames out.
	for _, d := range p.Downs {
		monitor := d.Source + " " + d.Peer + " " + d.View
		if since, heard := first[monitor]; heard && !d.Time.Before(since) && (p.Cut == nil || d.Time.Before(*p.Cut)) {
			updates = append(updates, pathgraph.Update{Time: d.Time, Monitor: monitor})
		}
	}
	return updates
}

// sampledUpdates has each sample path held by a monitor of its own, for as long
// as its anomaly lasted.
func sampledUpdates(p *browse.Prefix, charges charges) (updates []pathgraph.Update) {
	for _, a := range p.Anomalies {
		prefix, err := netip.ParsePrefix(a.Prefix)
		if err != nil || !prefix.Overlaps(p.Prefix) {
			continue
		}
		for i, text := range a.SamplePaths {
			u := pathgraph.Update{Time: a.Start, Monitor: fmt.Sprint(a.ID, " ", i), Prefix: prefix, Path: pathOf(text)}
			u.Suspect = charges.cover(a.Prefix, a.Start, u.Path)
			if updates = append(updates, u); a.End != nil && a.End.Before(p.To) {
				updates = append(updates, pathgraph.Update{Time: *a.End, Monitor: u.Monitor})
			}
		}
	}
	return updates
}

// pathOf skips whatever in a path is no AS number.
func pathOf(text string) (path []uint32) {
	for field := range strings.FieldsSeq(text) {
		if as, ok := browse.ParseAS(field); ok {
			path = append(path, as)
		}
	}
	return path
}

// charge is an AS that was blamed for routes to a prefix.
type charge struct {
	as    uint32
	start time.Time
	end   *time.Time
}

// charges are by prefix. A new more-specific alone is none: its owner may be
// fighting a hijack with it.
type charges map[string][]charge

func chargesOf(p *browse.Prefix) charges {
	c := charges{}
	for _, a := range slices.Concat(p.Alerts, p.MoreAlerts) {
		if a.Severity != "info" && a.Kind != "more_specific" && a.Kind != "visibility" && len(a.Suspects) > 0 {
			for _, prefix := range append([]string{a.Prefix}, a.SamplePrefixes...) {
				c[prefix] = append(c[prefix], charge{a.Suspects[0], a.Start, a.End})
			}
		}
	}
	grave := []string{"wrong_origin", "new_origin", "rpki_invalid", "aspa_invalid", "valley", "rule"}
	for _, a := range slices.Concat(p.Anomalies, p.MoreAnomalies) {
		if a.Excuse == "" && len(a.Suspects) > 0 && !slices.Contains(a.UsualOrigins, a.Suspects[0]) &&
			slices.ContainsFunc(a.Signs, func(sign string) bool { return slices.Contains(grave, sign) }) {
			c[a.Prefix] = append(c[a.Prefix], charge{a.Suspects[0], a.Start, a.End})
		}
	}
	return c
}

func (c charges) ases() map[uint32]bool {
	ases := map[uint32]bool{}
	for _, list := range c {
		for _, charge := range list {
			ases[charge.as] = true
		}
	}
	return ases
}

// cover reports whether an announcement runs through an AS that was then blamed.
func (c charges) cover(prefix string, at time.Time, path []uint32) bool {
	const lead = time.Minute // Some evidence dates from the end of the burst that showed it.
	return slices.ContainsFunc(c[prefix], func(c charge) bool {
		return slices.Contains(path, c.as) && at.After(c.start.Add(-lead)) && (c.end == nil || !at.After(*c.end))
	})
}
