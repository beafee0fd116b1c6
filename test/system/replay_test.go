package system

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/needle-bgp/needle/internal/sim"
)

func replayEqualsAnalyze(t *testing.T, b brokered) {
	b.Needle("replay", "--of", "sim", "--dataset", "again").Succeed()
	succeed(t, b.Same("again", "sim"))

	hasty := b.in(t, "NEEDLE_EVENTS_TIMEOUT=5s")
	hasty.analyze("hasty-reference", b.simInput()...)
	hasty.Needle("replay", "--of", "sim", "--dataset", "again", "--replace").Succeed()
	succeed(t, b.Same("again", "hasty-reference"))
	if b.Same("again", "sim") == nil {
		t.Error("the other settings changed nothing")
	}
	if b.Needle("replay", "--of", "sim", "--dataset", "again", "--replace", "--from", "2099-01-01").Wait() != 1 {
		t.Error("a range with no updates is no error")
	}
	succeed(t, b.Same("again", "hasty-reference"))
	succeed(t, b.Same("sim", "sim-reference"))
}

func replayStartsFromTheTable(t *testing.T, b brokered) {
	planted := b.scenario.Planted
	outage := planted[slices.IndexFunc(planted, func(p sim.Planted) bool { return p.Kind == sim.Outage })]
	// The range starts within the outage, so the table is not that of the dump.
	from, to := outage.End.Add(-30*time.Second), outage.End.Add(10*time.Minute)
	b.Needle("replay", "--of", "sim", "--dataset", "part", "--from", from.Format(time.RFC3339), "--to", to.Format(time.RFC3339)).Succeed()

	repair := fmt.Sprintf("start BETWEEN %d AND %d", outage.End.Unix(), outage.End.Unix()+60)
	for _, query := range []string{
		"SELECT prefix, start, category, transition, partial FROM events WHERE dataset = '%s' AND origin_as = " + fmt.Sprint(outage.OriginAS) + " AND %s ORDER BY ALL",
		"SELECT start, prefixes, weight, partial FROM clusters WHERE dataset = '%s' AND significant AND %s ORDER BY ALL",
	} {
		got, want := b.Rows(query, "part", repair), b.Rows(query, "sim", repair)
		if !slices.EqualFunc(got, want, slices.Equal) || len(want) == 0 {
			t.Errorf("%s\ngives %v\nwant %v", query, got, want)
		}
	}
	if n := b.Count("events", fmt.Sprintf("dataset = 'part' AND (partial OR start < %d OR start >= %d)", from.Unix(), to.Unix())); n > 0 {
		t.Errorf("%d events are partial or outside the range", n)
	}
}

func replayKeepsAHijackThatIsUnderWay(t *testing.T, b brokered) {
	// The list gives a quiet prefix to another AS, so it is hijacked from the start.
	prefix := b.Rows("SELECT prefix FROM events WHERE dataset = 'sim' GROUP BY prefix ORDER BY max(start), prefix LIMIT 1")[0][0]
	list := filepath.Join(t.TempDir(), "prefixes.yml")
	succeed(t, os.WriteFile(list, fmt.Appendf(nil, "%q: {asn: 65551, description: ours}", prefix), 0o600))
	from := b.scenario.Planted[len(b.scenario.Planted)-1].Start
	b.Needle("replay", "--of", "sim", "--dataset", "hijacked", "--watch", list, "--from", from.Format(time.RFC3339)).Succeed()
	if n := b.Count("alerts", fmt.Sprintf("dataset = 'hijacked' AND kind = 'hijack' AND raised < %d", from.Unix())); n != 1 {
		t.Errorf("got %d hijacks of %s", n, prefix)
	}
}

func replayWithoutBaselineIsPartial(t *testing.T, b brokered) {
	b = b.apart(t, "expired")
	b.ingest("live", "--more", b.files.MRT[0]).Succeed()
	baseline := b.kafka.Ends("expired.updates")
	b.ingest("live", b.files.MRT[1]).Succeed()
	deleted, err := kadm.NewClient(b.kafka.Client()).DeleteRecords(t.Context(), baseline)
	succeed(t, cmp.Or(err, deleted.Error()))

	b.Needle("replay", "--dataset", "expired").Succeed()
	b.analyze("expired-reference", b.files.MRT[1])
	succeed(t, b.Same("expired", "expired-reference"))
	if b.Count("events", "dataset = 'expired' AND partial") == 0 {
		t.Error("no event is marked as partial")
	}
}
