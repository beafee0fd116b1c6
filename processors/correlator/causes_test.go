package correlator_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

func TestAClusterWithTwoCausesFeedsTwoIncidents(t *testing.T) {
	n := scenario.NewCollector(t, 2)
	n.All().Dump(scenario.Path(firstAS, 64520).For(0, 300), scenario.Path(secondAS, 64521).For(300, 600))
	n.Wait(time.Hour)
	n.At(0).AnnounceAll(scenario.Path(64512, 64520).For(0, 100))
	n.At(1).AnnounceAll(scenario.Path(64513, 64521).For(300, 360))
	h := n.Finish()
	scenario.Expect(t, finalClusters(h), func(c *schemas.Cluster) string {
		return fmt.Sprintf("%d prefixes in %d incidents", c.Prefixes, len(c.Incidents))
	}, "1 × 160 prefixes in 2 incidents")
	scenario.Expect(t, closedIncidents(h), func(in *schemas.Incident) string { return fmt.Sprint(in.Prefixes, " prefixes") },
		"1 × 100 prefixes", "1 × 60 prefixes")
}

func TestAClusterIsATableTransferIfMostOfItIs(t *testing.T) {
	route := scenario.Path(firstAS, scenario.OriginAS)
	for others, transfer := range map[int]bool{19: true, 20: false} {
		n := scenario.NewCollector(t, 2)
		n.Config.Bins.TransferDuplicates = 20
		n.All().Dump(route.For(0, 100))
		n.Wait(time.Hour)
		n.At(0).AnnounceAll(route.For(0, 20))
		n.At(1).AnnounceAll(route.For(50, 50+others-1), scenario.Path(firstAS, 64521).For(99, 100))
		if got := finalClusters(n.Finish()); len(got) != 1 || got[0].TableTransfer != transfer {
			t.Errorf("20 events of a transfer and %d others: got %v", others, got)
		}
	}
}

func finalClusters(h *streamtest.Harness) []*schemas.Cluster {
	return slices.DeleteFunc(scenario.Latest(h, topics.Clusters), (*schemas.Cluster).GetProvisional)
}
