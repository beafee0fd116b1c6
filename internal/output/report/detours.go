package report

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/needle-bgp/needle/internal/base/prose"
	"github.com/needle-bgp/needle/schemas"
)

// shownDetours is how many undetermined detours the terminal report lists.
const shownDetours = 10

func (r *Report) sortedDetours() []*schemas.Detour {
	return slices.SortedFunc(maps.Values(r.detours), func(a, b *schemas.Detour) int {
		return cmp.Or(cmp.Compare(a.Start, b.Start), cmp.Compare(a.Id, b.Id))
	})
}

// writeDetours lists the undetermined ones. The rest are among the alerts.
func (r *Report) writeDetours(p *prose.Page) {
	if r.Input.Traceroutes == 0 && len(r.detours) == 0 {
		return
	}
	detours := slices.DeleteFunc(r.sortedDetours(), func(d *schemas.Detour) bool { return d.Verdict != schemas.DetourVerdict_DETOUR_VERDICT_UNDETERMINED })
	p.Heading("Undetermined detours" + outOf(shownDetours, len(detours), "first"))
	switch {
	case r.Input.Sessions == 0 && !r.Mapping:
		p.Paragraph("", "The traceroutes were not analysed, since nothing says which AS has an address. Add a table dump or --pfx2as.")
		return
	case r.Input.Sessions == 0 || !r.Watching:
		p.Paragraph("", "To tell an interception from a lawful change, needle needs BGP input, and --watch or --watch-all.")
	}
	if len(detours) == 0 {
		p.Paragraph("", "None was found.")
	}
	for _, d := range detours[:min(len(detours), shownDetours)] {
		p.Paragraph(fmt.Sprintf("  %-15s", utc(d.Start).Format("2 Jan 15:04")), d.Summary)
	}
}
