package report

import (
	"fmt"
	"maps"
	"slices"

	"github.com/needle-bgp/needle/internal/base/prose"
)

// shownUnrouted is how many listed prefixes without a route the terminal names.
const shownUnrouted = 10

// neverRouted returns the listed prefixes to which no monitor had the owner's route.
func (r *Report) neverRouted() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(r.unrouted)), func(prefix string) bool { return !r.unrouted[prefix].Open })
}

// lack is an optional input that would have made the alerts surer.
type lack struct{ key, words string }

// lacks returns the inputs that a run which watched prefixes went without.
func (r *Report) lacks() (lacks []lack) {
	note := func(missing bool, key, words string) {
		if missing && r.Watching {
			lacks = append(lacks, lack{key, words})
		}
	}
	note(!r.Input.TableDump, "table_dump", "a table dump")
	if data := r.Reference; data != nil {
		note(data.Orgs == nil, "as_org", "organisations (--as-org)")
		note(data.Relations == nil, "as_rel", "AS relationships (--as-rel)")
		note(data.RPKI == nil, "rpki", "RPKI (--rpki)")
		note(data.IRR == nil, "irr", "IRR route objects (--irr)")
	}
	return lacks
}

// Lacked is a sentence that names what the routes were judged without, or is empty.
func (r *Report) Lacked() string {
	var names []string
	for _, l := range r.lacks() {
		names = append(names, l.words)
	}
	if names == nil {
		return ""
	}
	return "This run lacked " + prose.List(names) + ", which would help to tell attacks from lawful changes."
}

// writeBlindSpots says what could not be judged, so that quiet does not pass for calm.
func (r *Report) writeBlindSpots(p *prose.Page) {
	if lacked := r.Lacked(); lacked != "" {
		p.Paragraph("", lacked)
	}
	var unknown []string
	for _, prefix := range slices.Sorted(maps.Keys(r.unrouted)) {
		if r.unrouted[prefix].Partial {
			unknown = append(unknown, prefix)
		}
	}
	if len(unknown) > 0 {
		p.Paragraph("", fmt.Sprintf("With no table dump, nothing was known at the start of the neighbours of %s, so the first routes seen were taken on trust.", nameListed(unknown)))
	}
	if never := r.neverRouted(); len(never) > 0 {
		p.Paragraph("", fmt.Sprintf("No monitor was seen to have the owner's route to %s.", nameListed(never)))
	}
}

func nameListed(prefixes []string) string {
	names := slices.Clone(prefixes[:min(len(prefixes), shownUnrouted)])
	if more := len(prefixes) - len(names); more > 0 {
		names = append(names, prose.Number(more)+" more")
	}
	return fmt.Sprintf("%s (%s)", prose.Count(len(prefixes), "listed prefix"), prose.List(names))
}
