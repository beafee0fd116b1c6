package scenario_test

import (
	"strings"
	"testing"

	"github.com/needle-bgp/needle/internal/testenv/scenario"
)

// Every check that results do not depend on the runtime rests on Diff.
func TestDiffSeesEveryTable(t *testing.T) {
	want := scenario.Tables{"events": {"a", "b"}, "quakes": {"c"}}
	if diff := (scenario.Tables{"events": {"b", "a"}, "quakes": {"c"}, "flaps": nil}).Diff(want); diff != "" {
		t.Errorf("the order of rows or an empty table made a difference:\n%s", diff)
	}
	for line, got := range map[string]scenario.Tables{
		`-1 "c"`: {"events": {"a", "b"}},
		`+1 "c"`: {"events": {"a", "b"}, "quakes": {"c", "c"}},
		`+1 "d"`: {"events": {"a", "b"}, "quakes": {"c"}, "impact": {"d"}},
	} {
		if diff := got.Diff(want); !strings.Contains(diff, line) {
			t.Errorf("%v: the difference lacks %s:\n%s", got, line, diff)
		}
	}
}
