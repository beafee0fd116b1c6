package anomaly_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/refdata"
	"github.com/needle-bgp/needle/internal/refdata/rpki"
	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/topics"
)

const (
	owner, upstream      = scenario.Owner, scenario.Upstream
	thief, thiefUpstream = scenario.Thief, scenario.ThiefUpstream
)

func latest(n *scenario.Collector) []*schemas.Anomaly {
	return scenario.Latest(n.Run(), topics.Anomalies)
}

func expectAnomalies(t *testing.T, n *scenario.Collector, want ...string) {
	t.Helper()
	n.Wait(time.Minute)
	scenario.Expect(t, latest(n), func(a *schemas.Anomaly) string {
		text := a.Prefix
		if len(a.Suspects) > 0 {
			text += fmt.Sprint(" AS", a.Suspects[0])
		}
		text += fmt.Sprintf(" by %d:", a.Monitors)
		for _, sign := range a.Signs {
			text += " " + sign.Text()
		}
		switch {
		case a.Accepted:
			text += ", accepted"
		case !a.Open:
			text += ", over"
		case a.Excuse != "":
			text += ", but " + a.Excuse
		}
		return text
	}, want...)
}

func TestWatchedPrefixes(t *testing.T) {
	for name, c := range map[string]struct {
		vantagePoints int
		prefix        string
		path          []uint32 // nil to withdraw
		want          []string
	}{
		"a wrong origin":             {4, "10.1.1.0/24", []uint32{thiefUpstream, thief}, []string{"1 × 10.1.1.0/24 AS64666 by 4: wrong_origin"}},
		"the owner's more-specific":  {6, "10.1.1.0/24", []uint32{upstream, owner}, []string{"1 × 10.1.1.0/24 AS64500 by 6: new_more_specific"}},
		"a forged origin":            {4, "10.1.0.0/22", []uint32{thiefUpstream, thief, owner}, []string{"1 × 10.1.0.0/22 AS64666 by 4: new_neighbour"}},
		"the owner's poisoning":      {6, "10.1.0.0/22", []uint32{upstream, owner, thief, owner}, nil},
		"a prefix that is not ours":  {6, "10.2.0.0/20", []uint32{thiefUpstream, thief}, nil},
		"two vantage points lose it": {2, "10.1.0.0/22", nil, nil},
		"half of them lose it":       {3, "10.1.0.0/22", nil, []string{"1 × 10.1.0.0/22 AS64500 by 3: lost_visibility"}},
	} {
		t.Run(name, func(t *testing.T) {
			n := scenario.NewInternet(t)
			n.Config.Reference.Watch = scenario.WatchList(t, scenario.OwnerList)
			if c.path == nil {
				n.First(c.vantagePoints).Withdraw(c.prefix)
			} else {
				n.First(c.vantagePoints).Announce(c.prefix, c.path...)
			}
			expectAnomalies(t, n, c.want...)
		})
	}
}

func TestANewOriginMayHaveAnExcuse(t *testing.T) {
	n := scenario.NewInternet(t)
	n.Config.Anomalies.All = true
	n.First(2).Announce("10.1.0.0/22", thiefUpstream, 64401)
	n.First(2).Announce("10.1.4.0/22", upstream, owner, 64402)
	n.First(2).Announce("10.1.8.0/22", upstream)
	n.First(2).Announce("10.1.12.0/22", thiefUpstream, 64512)
	expectAnomalies(t, n,
		"1 × 10.1.12.0/22 AS64512 by 2: new_origin, but it is a private AS number, which someone forgot to strip",
		"1 × 10.1.0.0/22 AS64401 by 2: new_origin",
		"1 × 10.1.4.0/22 AS64402 by 2: new_origin, but the path runs through the usual origin, AS64500",
		"1 × 10.1.8.0/22 AS64501 by 2: new_origin, but it is a neighbour of the usual origin, AS64500")
}

func TestAnAnomalyEndsWithItsRoutesOrBecomesNormal(t *testing.T) {
	n := scenario.NewInternet(t)
	n.Config.Anomalies.All, n.Config.Anomalies.Accept = true, time.Hour
	n.First(2).Announce("10.1.0.0/22", thiefUpstream, 64401)
	n.First(2).Announce("10.1.4.0/22", thiefUpstream, 64402)
	n.Wait(50 * time.Minute)
	n.First(2).Announce("10.1.0.0/22", upstream, owner)
	expectAnomalies(t, n, "1 × 10.1.0.0/22 AS64401 by 2: new_origin, over", "1 × 10.1.4.0/22 AS64402 by 2: new_origin")
	n.Wait(30 * time.Minute)
	expectAnomalies(t, n, "1 × 10.1.0.0/22 AS64401 by 2: new_origin, over", "1 × 10.1.4.0/22 AS64402 by 2: new_origin, accepted")
}

func TestNewROAsJudgeTheRoutesAlreadyThere(t *testing.T) {
	n := scenario.NewInternet(t)
	roas := []rpki.VRP{scenario.ROA(t, "10.1.0.0/22", scenario.Stranger), scenario.ROA(t, "10.1.4.0/22", owner)}
	n.Reference(refdata.Data{RPKI: rpki.New(roas, nil)})
	expectAnomalies(t, n, "1 × 10.1.0.0/22 AS64500 by 6: rpki_invalid")
}
