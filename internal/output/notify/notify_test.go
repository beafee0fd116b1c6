package notify

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/base/checkpoint"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/schemas"
)

const (
	info = schemas.Severity_SEVERITY_INFO
	warn = schemas.Severity_SEVERITY_WARNING
	crit = schemas.Severity_SEVERITY_CRITICAL
)

func hijack(id string, severity schemas.Severity, open bool) *schemas.Alert {
	now := time.Now()
	return &schemas.Alert{
		Id: id, Severity: severity, Open: open, Prefix: "192.0.2.0/24", Group: "noc", Suspects: []uint32{64511, 64500},
		Start: now.Add(-time.Minute).UnixMicro(), Raised: now.UnixMicro(), End: now.UnixMicro(), Summary: "AS64511 is announcing 192.0.2.0/24",
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for " + what)
		}
	}
}

type request struct {
	header http.Header
	body   []byte
	at     time.Time
}

// receiver records requests. Its answer is given how many came before.
type receiver struct {
	url  string
	mu   sync.Mutex
	seen []request
}

func receive(t *testing.T, answer func(w http.ResponseWriter, before int)) *receiver {
	r := &receiver{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, in *http.Request) {
		body, _ := io.ReadAll(in.Body)
		r.mu.Lock()
		before := len(r.seen)
		r.seen = append(r.seen, request{in.Header, body, time.Now()})
		r.mu.Unlock()
		if answer != nil {
			answer(w, before)
		}
	}))
	t.Cleanup(server.Close)
	r.url = server.URL
	return r
}

func (r *receiver) requests() []request {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.seen)
}

func (r *receiver) channel(name string) Channel {
	return Channel{Name: name, Type: "webhook", URL: r.url}
}

func (r *receiver) heard(t *testing.T) (notices []string) {
	t.Helper()
	for _, in := range r.requests() {
		var body struct{ Alerts []struct{ ID, Event string } }
		must(t, json.Unmarshal(in.body, &body))
		for _, a := range body.Alerts {
			notices = append(notices, a.ID+" "+a.Event)
		}
	}
	return notices
}

func (r *receiver) expect(t *testing.T, want ...string) {
	t.Helper()
	if got := r.heard(t); !slices.Equal(got, want) {
		t.Errorf("heard %q\nwant  %q", got, want)
	}
}

func with(channels ...Channel) Config {
	cfg := DefaultConfig()
	cfg.Channels, cfg.Rate = channels, 0
	return cfg
}

func options(t *testing.T) Options {
	return Options{Dataset: "live", Outbox: filepath.Join(t.TempDir(), "outbox"), Log: slog.New(slog.DiscardHandler)}
}

func start(t *testing.T, cfg Config, opts Options) *Notifier {
	t.Helper()
	n, err := Start(cfg, opts)
	must(t, err)
	t.Cleanup(func() { must(t, n.Close()) })
	return n
}

func offer(n *Notifier, alerts ...*schemas.Alert) {
	for _, a := range alerts {
		n.Offer(time.UnixMicro(a.Raised), a)
	}
}

func drain(t *testing.T, n *Notifier) {
	t.Helper()
	eventually(t, "empty queues", func() bool {
		n.mu.Lock()
		defer n.mu.Unlock()
		return len(n.queues) == 0
	})
}

func sweepIn(n *Notifier, d time.Duration) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.sweep(time.Now().Add(d))
}

func expectCount(t *testing.T, metric prometheus.Collector, want float64) {
	t.Helper()
	if got := testutil.ToFloat64(metric); got != want {
		t.Errorf("the metric is %v; want %v", got, want)
	}
}

// Histories are replayed from random points, as after a return to a checkpoint.
func TestChannelsHearEachChangeOnce(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	all, grave, other := receive(t, nil), receive(t, nil), receive(t, nil)
	cfg := with(all.channel("all"), grave.channel("grave"), other.channel("group"), other.channel("kind"))
	cfg.Channels[1].Severity, cfg.Channels[1].Groups, cfg.Channels[1].Kinds = critical, []string{"noc"}, []Kind{"hijack"}
	cfg.Channels[2].Groups, cfg.Channels[3].Kinds = []string{"lab"}, []Kind{"leak"}
	n := start(t, cfg, options(t))
	want := map[schemas.Severity][]string{}
	for i := range 25 {
		id, severity := fmt.Sprint(i), info
		var history []*schemas.Alert
		for range 1 + random.IntN(5) {
			was := severity
			severity = min(crit, severity+schemas.Severity(random.IntN(5)/2))
			history = append(history, hijack(id, severity, true))
			for _, least := range []schemas.Severity{warn, crit} {
				if was < least && severity >= least {
					want[least] = append(want[least], id+" opened")
				} else if was >= least && severity > was {
					want[least] = append(want[least], id+" escalated")
				}
			}
		}
		history = append(history, hijack(id, severity, false))
		for least := warn; least <= severity; least++ {
			want[least] = append(want[least], id+" resolved")
		}
		offer(n, history[:random.IntN(len(history)+1)]...)
		offer(n, history...)
		offer(n, history[random.IntN(len(history)):]...)
	}
	drain(t, n)
	all.expect(t, want[warn]...)
	grave.expect(t, want[crit]...)
	other.expect(t)
	expectCount(t, n.metrics.sent.WithLabelValues("all"), float64(len(want[warn])))
}

func TestBackfillsAreNotSent(t *testing.T) {
	r := receive(t, nil)
	n := start(t, with(r.channel("a")), options(t))
	n.Offer(time.Now().Add(-7*time.Hour), hijack("old", crit, true))
	n.Offer(time.Now().Add(7*time.Hour), hijack("future", crit, true))
	n.Offer(time.Now(), hijack("old", crit, false))
	n.Offer(time.Now().Add(-5*time.Hour), hijack("late", crit, true))
	drain(t, n)
	r.expect(t, "late opened")
	expectCount(t, n.metrics.stale, 2)
}

func TestMuteConditions(t *testing.T) {
	now, prefix := time.Now(), netip.MustParsePrefix
	for m, want := range map[Mute]bool{
		{Prefix: prefix("192.0.0.0/22")}: true, {Prefix: prefix("192.0.2.0/24")}: true,
		{Prefix: prefix("192.0.2.0/25")}: false, {Prefix: prefix("::/0")}: false,
		{SuspectAS: 64511}: true, {SuspectAS: 64500}: false,
		{Kind: "hijack", Group: "noc"}: true, {Kind: "leak", Group: "noc"}: false, {Group: "lab"}: false,
		{ID: "a", Until: Deadline{now.Add(time.Second)}}: true, {ID: "a", Until: Deadline{now}}: false, {ID: "b"}: false,
	} {
		if got := m.silences(alertOf(hijack("a", warn, true)), now); got != want {
			t.Errorf("%+v silences: %v", m, got)
		}
	}
}

func TestMutesComeAndGo(t *testing.T) {
	r := receive(t, nil)
	cfg := with(r.channel("a"))
	n := start(t, cfg, options(t))
	offer(n, hijack("before", warn, true))
	cfg.Mute = []Mute{{Group: "noc", Until: Deadline{time.Now().Add(time.Hour)}}}
	must(t, n.Reload(cfg))
	if n.Reload(with(Channel{Name: "a", Type: "slack", URLEnv: "NEEDLE_TEST_UNSET"})) == nil {
		t.Error("a reload with a missing secret worked")
	}
	offer(n, hijack("lasting", warn, true), hijack("lasting", crit, true), hijack("brief", warn, true), hijack("brief", warn, false), hijack("before", warn, false))
	sweepIn(n, 2*time.Hour)
	drain(t, n)
	r.expect(t, "before opened", "before resolved", "lasting opened")
	expectCount(t, n.metrics.muted, 2)
}

func TestRetriesAndRefusals(t *testing.T) {
	release := make(chan struct{})
	stuck := receive(t, func(http.ResponseWriter, int) { <-release })
	limited := receive(t, func(w http.ResponseWriter, before int) {
		if before == 0 {
			w.Header().Set("Retry-After", "1")
			w.WriteHeader(http.StatusTooManyRequests)
		}
	})
	gone := receive(t, func(w http.ResponseWriter, _ int) { w.WriteHeader(http.StatusNotFound) })
	cfg := with(stuck.channel("stuck"), limited.channel("limited"), gone.channel("gone"))
	cfg.Timeout = time.Hour
	n := start(t, cfg, options(t))
	offer(n, hijack("a", crit, true), hijack("b", crit, true), hijack("a", crit, false))
	eventually(t, "the channel beside the stuck one", func() bool { return len(limited.requests()) == 4 })
	expectCount(t, n.metrics.queued.WithLabelValues("stuck"), 3)
	close(release)
	drain(t, n)
	offer(n, hijack("b", crit, false))
	drain(t, n)

	limited.expect(t, "a opened", "a opened", "b opened", "a resolved", "b resolved")
	if in := limited.requests(); in[1].at.Sub(in[0].at) < time.Second || in[0].header.Get("Idempotency-Key") != in[1].header.Get("Idempotency-Key") {
		t.Errorf("the retry came after %v with %v, following %v", in[1].at.Sub(in[0].at), in[1].header, in[0].header)
	}
	gone.expect(t, "a opened", "b opened")
	expectCount(t, n.metrics.failed.WithLabelValues("gone"), 2)
	expectCount(t, n.metrics.retries.WithLabelValues("limited"), 1)
}

func TestAFailingMessageIsGivenUpOn(t *testing.T) {
	cfg := with(receive(t, func(w http.ResponseWriter, _ int) { w.WriteHeader(http.StatusBadGateway) }).channel("a"))
	cfg.GiveUp = time.Nanosecond
	n := start(t, cfg, options(t))
	offer(n, hijack("a", crit, true))
	drain(t, n)
	expectCount(t, n.metrics.failed, 1)
}

func TestAFloodFoldsAndACriticalAlertPassesIt(t *testing.T) {
	release := make(chan struct{})
	r := receive(t, func(http.ResponseWriter, int) { <-release })
	cfg := with(r.channel("a"))
	cfg.Rate, cfg.Queue = 2, 50
	n := start(t, cfg, options(t))
	offer(n, hijack("first", warn, true))
	eventually(t, "the first message", func() bool { return len(r.requests()) == 1 })
	for i := range 50 {
		offer(n, hijack(fmt.Sprint(i), warn, true))
	}
	expectCount(t, n.metrics.overflow, 1)
	close(release)
	drain(t, n)
	sweepIn(n, 0)
	offer(n, hijack("grave", crit, true))
	drain(t, n)
	if heard := r.heard(t); len(r.requests()) != 3 || len(heard) != 52 || !slices.Equal(heard[50:], []string{"49 opened", "grave opened"}) {
		t.Errorf("%d messages told of %q", len(r.requests()), heard)
	}
}

// A copy of the outbox, taken in mid-flight, is what kill -9 leaves.
func TestACrashRepeatsOnlyTheMessageInFlight(t *testing.T) {
	release := make(chan struct{})
	defer close(release)
	before := receive(t, func(_ http.ResponseWriter, before int) {
		if before == 2 {
			<-release
		}
	})
	first, second := options(t), options(t)
	n := start(t, with(before.channel("a")), first)
	history := []*schemas.Alert{hijack("a", warn, true), hijack("b", warn, true), hijack("a", crit, true), hijack("c", warn, true), hijack("b", warn, false)}
	offer(n, history...)
	eventually(t, "the third message", func() bool { return len(before.requests()) == 3 })
	must(t, n.Sync())
	left, err := os.ReadFile(first.Outbox)
	must(t, err)
	must(t, os.WriteFile(second.Outbox, left, 0o600))

	after := receive(t, nil)
	n = start(t, with(after.channel("a")), second)
	drain(t, n)
	after.expect(t, "a escalated", "c opened", "b resolved")
	if a, b := before.requests()[2].body, after.requests()[0].body; !bytes.Equal(a, b) {
		t.Errorf("the repeat differs:\n%s\n%s", a, b)
	}

	// The processors had no checkpoint. They raise a and b again, and never c.
	n.Rewind(time.Time{})
	offer(n, history[:3]...)
	offer(n, history[4])
	sweepIn(n, orphanLife+time.Second)
	offer(n, hijack("a", crit, false))
	drain(t, n)
	after.expect(t, "a escalated", "c opened", "b resolved", "c lost", "a resolved")
	sweepIn(n, 7*time.Hour)
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(n.alerts) > 0 {
		t.Errorf("%d alerts are kept for ever", len(n.alerts))
	}
}

func TestOutboxFormats(t *testing.T) {
	saved := func(version string) Options {
		opts := options(t)
		file, _, err := checkpoint.Open(opts.Outbox)
		must(t, err)
		segment := checkpoint.NewSegment()
		segment.Put("version", []byte(version))
		segment.Put("queue/a/9", []byte(`{"key":"k","event":"opened","alert":{"id":"x","severity":"warning"}}`))
		segment.Put("queue/a/10", []byte(`{"key":"l","event":"opened","alert":{"id":"y","severity":"warning"}}`))
		segment.Put("alert/x", []byte(`{"alert":{"id":"x","severity":"warning"},"expires":"9999-01-01T00:00:00Z","told":{"a":{"severity":"warning"}}}`))
		must(t, file.Write(segment))
		must(t, file.Close())
		return opts
	}
	r := receive(t, nil)
	n := start(t, with(r.channel("a")), saved("1"))
	offer(n, hijack("x", warn, false))
	drain(t, n)
	r.expect(t, "x opened", "y opened", "x resolved")
	if _, err := Start(with(r.channel("a")), saved("2")); err == nil || !strings.Contains(err.Error(), `format "2"`) {
		t.Errorf("a newer outbox gave %v", err)
	}
}

func TestAnAlertThatReopensIsAnnouncedAgain(t *testing.T) {
	r, at := receive(t, nil), time.Now()
	n := start(t, with(r.channel("a")), options(t))
	for i := range uint32(5) {
		for version := range i + 1 { // Each is preceded by a replay of those before.
			a := hijack("a", crit, version%2 == 0)
			a.Version = version + 1
			n.Offer(at.Add(time.Duration((version+1)/2)*time.Second), a)
		}
	}
	drain(t, n)
	r.expect(t, "a opened", "a resolved", "a opened", "a resolved", "a opened")
	keys := map[string]bool{}
	for _, in := range r.requests() {
		keys[in.header.Get("Idempotency-Key")] = true
	}
	if len(keys) != 5 {
		t.Errorf("a receiver would take some of these for repeats: %v", keys)
	}
}

func TestRewindReturnsTheLaterAlertsWhole(t *testing.T) {
	n := start(t, with(receive(t, nil).channel("a")), options(t))
	early, late := hijack("early", crit, true), hijack("late", warn, true)
	late.Kind, late.End = schemas.AlertKind_ALERT_KIND_FORGED_PATH, 0
	n.Offer(time.Now().Add(-time.Hour), early)
	offer(n, late)
	if got := n.Rewind(time.Now().Add(-time.Minute)); len(got) != 1 || !proto.Equal(got[0], late) {
		t.Errorf("got %v, want %v", got, late)
	}
}

func TestAFullDiskStopsNoNotice(t *testing.T) {
	disk, r, opts := testenv.NewDisk(t, 2<<20), receive(t, nil), options(t)
	var failing atomic.Bool
	opts.Outbox, opts.Saved = filepath.Join(disk.Dir, "outbox"), func(err error) { failing.Store(err != nil) }
	disk.Fill()
	n, err := Start(with(r.channel("a")), opts)
	must(t, err)
	history := []*schemas.Alert{hijack("a", crit, true), hijack("b", crit, true)}
	offer(n, history[0])
	drain(t, n)
	eventually(t, "word of the failure", failing.Load)
	disk.Free()
	must(t, n.Sync())

	// From now on, the outbox has room of its own.
	disk.Fill()
	history[1].Summary = fmt.Sprint(rand.Perm(10_000))
	offer(n, history[1])
	drain(t, n)
	must(t, n.Close())
	n = start(t, with(r.channel("a")), opts)
	offer(n, history...)
	drain(t, n)
	r.expect(t, "a opened", "b opened")
}

func TestACutOutboxLosesOnlyItsLastChange(t *testing.T) {
	r, opts := receive(t, nil), options(t)
	n, err := Start(with(r.channel("a")), opts)
	must(t, err)
	for _, id := range []string{"a", "b"} {
		offer(n, hijack(id, crit, true))
		drain(t, n)
		must(t, n.Sync())
	}
	n.Rewind(time.Time{})
	must(t, n.Close())
	info, err := os.Stat(opts.Outbox)
	must(t, err)
	must(t, os.Truncate(opts.Outbox, info.Size()-1))

	var damage *checkpoint.Damage
	opts.Damaged = func(d *checkpoint.Damage) { damage = d }
	n = start(t, with(r.channel("a")), opts)
	offer(n, hijack("a", crit, false))
	drain(t, n)
	if r.expect(t, "a opened", "b opened", "a resolved"); damage == nil {
		t.Error("the damage was not reported")
	}
}
