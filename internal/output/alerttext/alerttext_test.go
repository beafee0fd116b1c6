package alerttext_test

import (
	"regexp"
	"testing"

	"github.com/needle-bgp/needle/internal/base/prose"
	"github.com/needle-bgp/needle/internal/output/alerttext"
	"github.com/needle-bgp/needle/schemas"
)

func TestNoKindAccusesUntilItIsConvincing(t *testing.T) {
	accuses := regexp.MustCompile(`hijack|forged|leak|misorig|intercept`)
	for value := range schemas.AlertKind_name {
		kind := schemas.AlertKind(value).Text()
		if got := alerttext.Kind(kind, schemas.Convincing-1); accuses.MatchString(got) || !accuses.MatchString(kind) && got != kind {
			t.Errorf("a doubtful %s is called %q", kind, got)
		}
		if got := alerttext.Kind(kind, schemas.Convincing); got != kind {
			t.Errorf("a convincing %s is called %q", kind, got)
		}
	}
}

func TestEachSideOfTheEvidenceHasAParagraph(t *testing.T) {
	p := &prose.Page{Width: 50}
	alerttext.Weighing(p, 2, 73, []string{"For: it is new.", "Against: a ROA allows it.", "For: AS64511 has never given transit.", "Note: no side."})
	alerttext.Weighing(p, 2, 0, nil)
	const want = `  Confidence: 73 of 100
  For:        It is new. AS64511 has never given
              transit.
  Against:    A ROA allows it.
  Evidence:   Note: no side.
`
	if p.String() != want {
		t.Errorf("got\n%swant\n%s", p.String(), want)
	}
}
