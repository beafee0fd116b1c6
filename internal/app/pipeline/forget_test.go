package pipeline_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/app/pipeline"
	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream/streamtest"
	"github.com/needle-bgp/needle/topics"
)

const day = 24 * time.Hour

// suspicions lists the anomalies other than lost visibility.
func suspicions(h *streamtest.Harness) (found []*schemas.Anomaly) {
	for _, a := range scenario.Latest(h, topics.Anomalies) {
		if a.Signs[0] != schemas.Sign_SIGN_LOST_VISIBILITY {
			found = append(found, a)
		}
	}
	return found
}

func describeSuspicion(a *schemas.Anomaly) string { return a.Prefix + " " + a.Signs[0].Text() }

func TestAPrefixIsForgottenAfterAWeek(t *testing.T) {
	for gone, want := range map[time.Duration][]string{7 * day: {"1 × 10.2.0.0/20 new_origin"}, 8 * day: nil} {
		n := scenario.NewInternet(t)
		n.Config.Anomalies.All = true
		n.All().Withdraw("10.2.0.0/20")
		n.Wait(gone)
		// This prefix takes the row if it is free, and must not take the profile with it.
		n.All().Announce("10.2.128.0/20", scenario.Upstream, scenario.Owner)
		n.Wait(time.Hour)
		n.All().Announce("10.2.0.0/20", scenario.ThiefUpstream, scenario.Thief)
		n.Wait(time.Hour)
		scenario.Expect(t, suspicions(n.Run()), describeSuspicion, want...)
	}
}

func TestAListedPrefixIsNeverForgotten(t *testing.T) {
	n := scenario.NewInternet(t)
	// With no check of visibility, there is no open anomaly to keep the prefix.
	n.Config.Reference.Watch = scenario.WatchList(t, scenario.OwnerList+"  excludeMonitors: [withdrawal-detection]\n")
	n.All().Withdraw("10.1.0.0/22")
	n.Wait(30 * day)
	n.All().Announce("10.1.0.0/22", scenario.Thief, scenario.Owner)
	n.Wait(time.Minute)
	scenario.Expect(t, scenario.Latest(n.Run(), topics.Anomalies), describeSuspicion, "1 × 10.1.0.0/22 new_neighbour")
}

func TestAPrefixWithAnOpenAnomalyIsNotForgotten(t *testing.T) {
	n := scenario.NewInternet(t)
	n.Config.Anomalies.All, n.Config.Anomalies.Accept = true, 30*day
	n.All().Withdraw("10.2.0.0/20")
	n.Wait(20 * day)
	n.All().Announce("10.2.0.0/20", scenario.ThiefUpstream, scenario.Stranger)
	n.Wait(time.Minute)
	scenario.Expect(t, scenario.Latest(n.Run(), topics.Anomalies), func(a *schemas.Anomaly) string {
		return fmt.Sprint(describeSuspicion(a), " open=", a.Open)
	}, "1 × 10.2.0.0/20 lost_visibility open=false")
}

func TestForgottenPrefixesDoNotDiluteWeights(t *testing.T) {
	n := scenario.NewCollector(t, 1)
	n.All().Dump(scenario.Path(64501, 64510).For(0, 1000))
	n.Wait(time.Hour)
	n.All().WithdrawAll(scenario.Prefixes(100, 1000)...)
	n.Wait(9 * day)
	n.All().WithdrawAll(scenario.Prefixes(0, 50)...)
	n.Wait(time.Hour)
	clusters := slices.DeleteFunc(streamtest.Output(n.Run(), topics.Clusters), (*schemas.Cluster).GetProvisional)
	scenario.Expect(t, clusters, func(c *schemas.Cluster) string {
		return fmt.Sprint(c.Prefixes, " weigh ", c.Weight)
	}, "1 × 900 weigh 0.9", "1 × 50 weigh 0.5")
}

// Run compares the results with those on more partitions and with restarts, where
// the prefixes get other rows and IDs.
func TestResultsDoNotDependOnWhichRowsAreReused(t *testing.T) {
	d, n := scenario.NewDice(1), scenario.NewInternet(t)
	n.Config.Anomalies.All, n.Config.Events.ForgetAfter, n.Config.Buddies.History = true, day, 20
	n.Config = pipeline.WithTraceroutes(n.Config)
	var routed []netip.Prefix
	for range 40 {
		for range 6 {
			prefix := netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(8 + d.IntN(16)), byte(d.IntN(2)), 0}), scenario.Pick(d, 14, 16, 24, 32)).Masked()
			n.First(1+d.IntN(6)).Announce(prefix.String(), 64501+d.Uint32N(2), 64300+d.Uint32N(4))
			routed = append(routed, prefix)
		}
		n.First(scenario.Pick(d, 3, 6, 6)).WithdrawAll(routed[:len(routed)-6]...)
		routed = routed[len(routed)-6:]
		n.Wait(scenario.Pick(d, time.Minute, 6*time.Hour, day))
	}
	h := n.Finish()
	mustHaveRows(t, scenario.Results(t, h), "events", "anomalies", "alerts", "buddy_verdicts")
	var forgotten uint32
	for _, c := range streamtest.Output(h, topics.Census) {
		forgotten += c.ForgottenPrefixes
	}
	if forgotten < 50 {
		t.Errorf("only %d prefixes were forgotten", forgotten)
	}
}

// play runs what a story has gained since the last call, and returns the bytes
// that are then stored, by stage and state.
func (d durable) play(n *scenario.Collector) map[string]int {
	d.run(n.Records)
	n.Records = nil
	d.must(d.Advance(n.Now - 2))
	d.save()
	sizes := map[string]int{}
	for key, value := range d.store {
		task, rest, _ := strings.Cut(key, "/")
		stage, _, _ := strings.Cut(task, ".")
		state, _, _ := strings.Cut(rest, "/")
		sizes[stage+" "+state] += len(key) + len(value)
	}
	return sizes
}

func TestAnIdleLinkIsRememberedForThreeWeeks(t *testing.T) {
	n := scenario.NewCollector(t, 1)
	n.Config.Anomalies.All = true
	d := newDurable(t, n.Config)
	n.All().Announce("10.0.0.0/16", 64501, 64502, 64503)
	n.Wait(time.Hour)
	n.All().Withdraw("10.0.0.0/16")
	n.Wait(21 * day)
	if d.play(n)["alerts links"] == 0 {
		t.Error("the links are forgotten after 21 days")
	}
	n.Wait(day)
	if d.play(n)["alerts links"] != 0 {
		t.Error("the links are still stored after 22 days")
	}
}

func TestStateStopsGrowingWhenPrefixesComeAndGo(t *testing.T) {
	const daily = 20
	n := scenario.NewCollector(t, 2)
	n.Config.Anomalies.All = true
	d := newDurable(t, pipeline.WithTraceroutes(n.Config))
	n.All().Dump(scenario.Path(64501, 64510).To(netip.MustParsePrefix("20.0.0.0/8")))
	var as uint32 = 100_000
	fresh := scenario.Prefixes(0, 80*daily)
	live := func(days int) map[string]int {
		for range days {
			for _, prefix := range fresh[:daily] {
				as += 4
				n.All().AnnounceAll(scenario.Path(as, as+1, as+2, as+3).To(prefix))
			}
			n.Wait(time.Hour)
			n.All().WithdrawAll(fresh[:daily]...)
			n.Wait(day - time.Hour)
			fresh = fresh[daily:]
		}
		return d.play(n)
	}
	before, after := live(40), live(40)
	for state, size := range after {
		// A session's series gains a day's summary only on days with more minutes.
		if size > before[state]*5/4+100 && state != "seismograph series" {
			t.Errorf("%s grew from %d bytes after 40 days to %d after 80", state, before[state], size)
		}
	}
	for _, state := range []string{"tracker rows", "tracker profiles", "monitors prefixes", "alerts transit", "seismograph as_norms"} {
		if after[state] == 0 {
			t.Errorf("the input stores no %s", state)
		}
	}
}
