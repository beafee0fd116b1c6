package buddy

import (
	"cmp"
	"slices"
	"strings"

	"github.com/needle-bgp/needle/internal/moves"
	"github.com/needle-bgp/needle/processors/buddy/internal/saved"
	"github.com/needle-bgp/needle/processors/internal/rowid"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// maxPaths is how many warned paths a verdict shows.
const maxPaths = 5

// hasGrown reports whether the monitors that warned, or those that heard, have
// doubled since the last verdict.
func hasGrown(file *saved.Case) bool {
	var warned uint32
	for _, v := range file.Voices {
		if v.Warned {
			warned++
		}
	}
	last := file.Verdict.Buddies
	return warned >= 2*last.Warned || uint32(len(file.Voices)) >= 2*last.Heard
}

// verdict returns the next version of a case's verdict.
func verdict(prefix string, file *saved.Case) *schemas.Anomaly {
	slices.SortFunc(file.Voices, func(a, b *saved.Voice) int { return strings.Compare(a.Monitor, b.Monitor) })
	warned := slices.DeleteFunc(slices.Clone(file.Voices), func(v *saved.Voice) bool { return !v.Warned })
	counts := &schemas.Buddies{Heard: uint32(len(file.Voices)), Warned: uint32(len(warned))}
	a := &schemas.Anomaly{
		Id: rowid.New(file.Start, "buddies", prefix), Version: file.Verdict.GetVersion() + 1,
		Prefix: prefix, Signs: []schemas.Sign{schemas.Sign_SIGN_BUDDIES}, Start: file.Start, Open: true,
		Suspects: trace(warned), Watch: file.Watch, Buddies: counts,
	}
	if len(a.Suspects) == 0 {
		// One late warning about something else must not undo the trace.
		a.Suspects = file.Verdict.GetSuspects()
	}
	for _, v := range file.Voices {
		if v.Trained {
			counts.Trained++
		}
		if !v.Warned && len(a.Suspects) > 0 && hasAll(v.Path, a.Suspects) {
			counts.Missed++
		}
	}
	for _, v := range warned {
		ases := moves.Path(v.Path).ASes()
		if len(a.Paths) < maxPaths && !slices.ContainsFunc(a.Paths, func(p *schemas.Path) bool { return slices.Equal(p.Ases, ases) }) {
			a.Paths = append(a.Paths, &schemas.Path{Ases: ases})
		}
	}
	a.Monitors, a.AllMonitors = counts.Warned+counts.Missed, max(file.AllMonitors, counts.Heard)
	return a
}

// closing returns the last version, once no warning stands.
func closing(prefix string, file *saved.Case, now stream.Time) *schemas.Anomaly {
	a := verdict(prefix, file)
	a.Open, a.End = false, int64(heardAt(now))
	a.Accepted = slices.ContainsFunc(file.Voices, func(v *saved.Voice) bool { return v.Accepted && v.At == file.Last })
	return a
}

// trace returns the ASes that are on every warned path. Those that were on none
// of the old paths come first, and then those nearest the origin.
func trace(warned []*saved.Voice) []uint32 {
	var fresh, familiar []uint32
	for _, as := range slices.Backward(moves.Path(warned[0].Path).ASes()) {
		everywhere, before := true, false
		for _, v := range warned {
			everywhere = everywhere && moves.Path(v.Path).Index(as) >= 0
			before = before || moves.Path(v.Was).Index(as) >= 0
		}
		switch {
		case !everywhere || slices.Contains(fresh, as) || slices.Contains(familiar, as):
		case before:
			familiar = append(familiar, as)
		default:
			fresh = append(fresh, as)
		}
	}
	return append(fresh, familiar...)
}

func hasAll(path moves.Path, ases []uint32) bool {
	return !slices.ContainsFunc(ases, func(as uint32) bool { return path.Index(as) < 0 })
}

// compareWatches breaks the tie when the list changes between two monitors'
// reports of one instant.
func compareWatches(a, b *schemas.Watch) int {
	return cmp.Or(strings.Compare(a.Prefix, b.Prefix), strings.Compare(a.Group, b.Group), strings.Compare(a.Description, b.Description))
}
