package buddy

import (
	"cmp"
	"slices"
	"strings"

	"github.com/needle-bgp/needle/internal/protocol/pathchange"
	"github.com/needle-bgp/needle/processors/buddy/internal/state"
	"github.com/needle-bgp/needle/processors/internal/rowid"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// maxPaths is how many warned paths a verdict shows.
const maxPaths = 5

// count leaves out the monitors that abstain. As in section IV-E1, one that
// cannot find buddies is not a monitor for the prefix.
func count(file *state.Case) *schemas.Buddies {
	counts := &schemas.Buddies{}
	for _, v := range file.Voices {
		if !v.Abstained {
			counts.Heard++
		}
		if v.Warned {
			counts.Warned++
		}
		if v.Trained {
			counts.Trained++
		}
	}
	return counts
}

// hasGrown reports whether the monitors that warned, or all that reported, have
// doubled since the last verdict.
func hasGrown(file *state.Case) bool {
	return count(file).Warned >= 2*file.Verdict.Buddies.Warned || len(file.Voices) >= 2*int(file.Reported)
}

// verdict returns the next version of a case's verdict.
func verdict(prefix string, file *state.Case) *schemas.Anomaly {
	slices.SortFunc(file.Voices, func(a, b *state.Voice) int { return strings.Compare(a.Monitor, b.Monitor) })
	warned := slices.DeleteFunc(slices.Clone(file.Voices), func(v *state.Voice) bool { return !v.Warned })
	counts := count(file)
	a := &schemas.Anomaly{
		Id: rowid.New(file.Start, "buddies", prefix), Version: file.Verdict.GetVersion() + 1,
		Prefix: prefix, Signs: []schemas.Sign{schemas.Sign_SIGN_BUDDIES}, Start: file.Start, Open: true,
		Suspects: trace(warned), Paths: samplePaths(warned), Watch: file.Watch, Buddies: counts,
	}
	if len(a.Suspects) == 0 {
		// One late warning about something else must not undo the trace.
		a.Suspects = file.Verdict.GetSuspects()
	}
	for _, v := range file.Voices {
		if !v.Warned && len(a.Suspects) > 0 && hasAll(v.Path, a.Suspects) {
			counts.Missed++
		}
	}
	a.Monitors, a.AllMonitors = counts.Warned+counts.Missed, max(file.AllMonitors, uint32(len(file.Voices)))
	return a
}

// samplePaths returns up to maxPaths different warned paths. One path of each new
// origin comes first, so that many paths to the usual origin cannot crowd it out.
func samplePaths(warned []*state.Voice) []*schemas.Path {
	var hijacks, others []*schemas.Path
	seenPaths, seenOrigins := map[string]bool{}, map[uint32]bool{}
	for _, v := range warned {
		if seenPaths[string(v.Path)] {
			continue
		}
		seenPaths[string(v.Path)] = true
		path := &schemas.Path{Ases: pathchange.Path(v.Path).ASes()}
		if origin := originOf(v.Path); origin != originOf(v.Was) && !seenOrigins[origin] {
			hijacks, seenOrigins[origin] = append(hijacks, path), true
		} else {
			others = append(others, path)
		}
	}
	paths := slices.Concat(hijacks, others)
	return paths[:min(len(paths), maxPaths)]
}

func originOf(path pathchange.Path) uint32 {
	if ases := path.ASes(); len(ases) > 0 {
		return ases[len(ases)-1]
	}
	return 0
}

// closing returns the last version, once no warning stands.
func closing(prefix string, file *state.Case, now stream.Time) *schemas.Anomaly {
	a := verdict(prefix, file)
	a.Open, a.End = false, int64(heardAt(now))
	a.Accepted = slices.ContainsFunc(file.Voices, func(v *state.Voice) bool { return v.Accepted && v.At == file.Last })
	return a
}

// trace returns the ASes that are on every warned path. Those that were on none
// of the old paths come first, and then those nearest the origin.
func trace(warned []*state.Voice) []uint32 {
	var fresh, familiar []uint32
	for _, as := range slices.Backward(pathchange.Path(warned[0].Path).ASes()) {
		everywhere, before := true, false
		for _, v := range warned {
			everywhere = everywhere && pathchange.Path(v.Path).Index(as) >= 0
			before = before || pathchange.Path(v.Was).Index(as) >= 0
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

func hasAll(path pathchange.Path, ases []uint32) bool {
	return !slices.ContainsFunc(ases, func(as uint32) bool { return path.Index(as) < 0 })
}

// compareWatches breaks the tie when the list changes between two monitors'
// reports of one instant.
func compareWatches(a, b *schemas.Watch) int {
	return cmp.Or(strings.Compare(a.Prefix, b.Prefix), strings.Compare(a.Group, b.Group), strings.Compare(a.Description, b.Description))
}
