package correlator_test

import (
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

// Six prefixes go, of which the last is the shortest. Their paths have more links
// in common than a finding has leads.
func TestAClusterNamesTheGravestOfTooMany(t *testing.T) {
	const samples, links = 5, 3
	n := scenario.NewCollector(t, 1)
	prefixes := scenario.Prefixes(0, samples+1)
	prefixes[samples], _ = prefixes[samples].Addr().Prefix(16)
	n.All().Dump(scenario.Path(1, 2, 3, 4, 5, 6, 7, 8, 9, scenario.OriginAS).To(prefixes...))
	n.Wait(time.Hour)
	n.All().WithdrawAll(prefixes...)
	clusters := streamtest.Output(n.Finish(), topics.Clusters)
	if len(clusters) == 0 {
		t.Fatal("there is no cluster")
	}
	for _, c := range clusters {
		if c.Kind != schemas.Kind_KIND_OUTAGE || c.Prefixes != samples+1 || len(c.LinksLeft) != links ||
			len(c.SamplePrefixes) != samples || c.SamplePrefixes[0] != prefixes[samples].String() {
			t.Errorf("got %v", c)
		}
	}
}
