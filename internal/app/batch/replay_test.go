package batch

import (
	"slices"
	"testing"

	"github.com/needle-bgp/needle/internal/refdata"
	"github.com/needle-bgp/needle/internal/refdata/asorg"
	"github.com/needle-bgp/needle/internal/refdata/rpki"
	"github.com/needle-bgp/needle/schemas"
)

func TestReplayKeepsThePartsThatTheSettingsDoNotReplace(t *testing.T) {
	for own, want := range map[refdata.Data][]schemas.ReferencePart{
		{}:                         nil,
		{Orgs: asorg.New(nil)}:     {schemas.ReferencePart_REFERENCE_PART_ORGS},
		{RPKI: rpki.New(nil, nil)}: {schemas.ReferencePart_REFERENCE_PART_WATCH, schemas.ReferencePart_REFERENCE_PART_RPKI, schemas.ReferencePart_REFERENCE_PART_RELATIONS},
	} {
		p := replayer{own: own}
		for part := schemas.ReferencePart_REFERENCE_PART_WATCH; part <= schemas.ReferencePart_REFERENCE_PART_IRR; part++ {
			if got := p.replaces(part); got != slices.Contains(want, part) {
				t.Errorf("with %+v, whether %v is replaced is %v", own, part, got)
			}
		}
	}
}
