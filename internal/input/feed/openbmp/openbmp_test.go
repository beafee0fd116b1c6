package openbmp

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/input/feed"
	"github.com/needle-bgp/needle/internal/input/feed/feedtest"
	"github.com/needle-bgp/needle/internal/protocol/bmp"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

const (
	linx  = "routeviews.route-views.linx.64500.bmp_raw"
	stock = "openbmp.bmp_raw"
)

var sender = netip.MustParseAddr("192.0.2.1")

func wrapBinary(e envelope) []byte {
	be := binary.BigEndian
	b := append([]byte("OBMP"), 1, 7, 0, 0)
	b = append(be.AppendUint32(b, uint32(len(e.payload))), 0x80, 12)
	if e.router.Is6() {
		b[12] |= 0x40
	}
	b = be.AppendUint32(be.AppendUint32(b, uint32(e.time/1e6)), uint32(e.time%1e6))
	b = append(be.AppendUint16(append(b, make([]byte, 16)...), uint16(len(e.collector))), e.collector...)
	b = append(append(b, make([]byte, 16)...), append(e.router.AsSlice(), make([]byte, 12)...)[:16]...)
	b = append(b, 0, 1, 'g', 0, 0, 0, 1)
	be.PutUint16(b[6:], uint16(len(b)))
	return append(b, e.payload...)
}

func wrapText(payload []byte) []byte {
	return fmt.Appendf(nil, "V: 1.7\nC_HASH_ID: 00\nR_HASH: 00\nR_IP: %s\nL: %d\n\n%s", sender, len(payload), payload)
}

// capture returns the messages of a real stream, each with its header.
func capture(t *testing.T, name string) (messages [][]byte) {
	data, err := os.ReadFile(testenv.Data(t, "bmp/"+name))
	for err == nil && len(data) > 0 {
		var rest []byte
		_, rest, err = bmp.Split(data)
		messages, data = append(messages, data[:len(data)-len(rest)]), rest
	}
	if err != nil {
		t.Fatal(err)
	}
	return messages
}

// direct returns the records that messages give with no Kafka in between.
func direct(source string, messages [][]byte) (records []proto.Message) {
	translator := bmp.NewTranslator(source, bmp.Options{Collector: true, Resumed: true})
	for _, data := range messages {
		m, _, _ := bmp.Split(data)
		updates, _ := translator.Translate(m)
		for _, u := range updates {
			records = append(records, u)
		}
	}
	return records
}

func of(records []feedtest.Record, keep func(*schemas.Update) bool) (kept []proto.Message) {
	for _, r := range records {
		if keep(r.Value.(*schemas.Update)) {
			kept = append(kept, r.Value)
		}
	}
	return kept
}

func ofKind(records []feedtest.Record, kind schemas.UpdateKind) int {
	return len(of(records, func(u *schemas.Update) bool { return u.Kind == kind }))
}

func ofSessions(records []feedtest.Record, source string) []proto.Message {
	return of(records, func(u *schemas.Update) bool { return u.Session.Source == source && !u.Kind.OfSource() })
}

type kafka struct {
	*kfake.Cluster
	t        *testing.T
	producer *kgo.Client
	feed     settings
}

func newKafka(t *testing.T) *kafka {
	cluster, err := kfake.NewCluster(kfake.NumBrokers(1), kfake.SeedTopics(1, linx, stock, "unrelated"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(cluster.Close)
	producer, err := kgo.NewClient(kgo.SeedBrokers(cluster.ListenAddrs()...),
		kgo.ProducerBatchMaxBytes(16<<10), kgo.ProducerBatchCompression(kgo.NoCompression()))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(producer.Close)
	cfg := DefaultConfig()
	cfg.Brokers, cfg.Delay = cluster.ListenAddrs(), time.Second
	return &kafka{cluster, t, producer, New(cfg, "here").(settings)}
}

func (k *kafka) produce(records ...*kgo.Record) {
	if err := k.producer.ProduceSync(k.t.Context(), records...).FirstErr(); err != nil {
		k.t.Fatal(err)
	}
}

func (k *kafka) produceNow(messages [][]byte) {
	var records []*kgo.Record
	for _, m := range messages {
		records = append(records, &kgo.Record{Topic: linx, Value: wrapBinary(envelope{stream.TimeOf(time.Now()), "", sender, m})})
	}
	k.produce(records...)
}

// promises runs a feed, and keeps the last time that it promised.
type promises struct {
	feed.Feed
	feed.Output
	last atomic.Int64
}

func (p *promises) Run(ctx context.Context, env feed.Env) error {
	p.Output, env.Out = env.Out, p
	return p.Feed.Run(ctx, env)
}

func (p *promises) Promise(_ context.Context, t stream.Time) error {
	p.last.Store(int64(t))
	return nil
}

func (p *promises) await(r *feedtest.Recorder) []feedtest.Record {
	now := time.Now().UnixMicro()
	return r.Until("a promise of the present", func([]feedtest.Record) bool { return p.last.Load() > now })
}

const (
	large = "traffic-reproducer/bmp-multi-sources.s13.bmp"
	small = "pmacct/205-BMP-6wind-FRR-peer_down-00.bmp"
)

func TestBacklogIsMergedByTheHeadersTime(t *testing.T) {
	t.Parallel()
	k := newKafka(t)
	k.feed.Start, k.feed.maxBuffer = earliest, 1
	first, second := capture(t, large), capture(t, small)
	start := time.Now().Add(-time.Hour).Truncate(time.Second)
	at := func(i, n int) time.Time { return start.Add(time.Duration(i*1800/n) * time.Second) }
	records := []*kgo.Record{{Topic: linx, Value: []byte("rubbish")}, {Topic: "unrelated", Value: []byte("rubbish")}}
	for i, m := range first {
		e := envelope{stream.TimeOf(at(i, len(first))), "ignored", sender, m}
		if i == 10 {
			e.time = e.time.Add(9000 * time.Hour)
		}
		records = append(records, &kgo.Record{Topic: linx, Value: wrapBinary(e)})
	}
	for i, m := range second {
		records = append(records, &kgo.Record{Topic: stock, Value: wrapText(m), Timestamp: at(i, len(second))})
	}
	k.produce(append(records, &kgo.Record{Topic: stock, Value: wrapText(second[0][:8])})...)

	p := &promises{Feed: k.feed}
	r := feedtest.Start(t, p)
	got := p.await(r)
	for source, messages := range map[string][][]byte{"route-views.linx": first, sender.String(): second} {
		want := direct(source, messages)
		if have := ofSessions(got, source); len(want) < 20 || !slices.EqualFunc(have, want, proto.Equal) {
			t.Errorf("%s: %d records differ from the %d of its stream", source, len(have), len(want))
		}
	}
	if !slices.IsSortedFunc(got, func(a, b feedtest.Record) int { return cmp.Compare(a.At, b.At) }) ||
		got[0].At != stream.TimeOf(start) || got[len(got)-1].At > stream.TimeOf(at(1, 1)) {
		t.Errorf("times from %v to %v are out of order or not the headers'", got[0].At.UTC(), got[len(got)-1].At.UTC())
	}
	for reason, want := range map[string]float64{skipLate: 0, skipTime: 1, errHeader.Error(): 1, bmp.ErrTruncated.Error(): 1} {
		if n := testutil.ToFloat64(r.Metrics.Skipped.WithLabelValues(name, reason)); n != want {
			t.Errorf("%s: %v, want %v", reason, n, want)
		}
	}
}

func TestJoiningMidwayAndLosingTheBroker(t *testing.T) {
	t.Parallel()
	k := newKafka(t)
	k.feed.patience = 4 * time.Second
	messages := capture(t, small)
	k.produceNow(messages)
	time.Sleep(5 * time.Millisecond) // Kafka's times are whole milliseconds.

	p := &promises{Feed: k.feed}
	r := feedtest.Start(t, p)
	p.await(r) // By then it knows where to start.
	k.produceNow(slices.DeleteFunc(messages, func(m []byte) bool { return bmp.Type(m[5]) != bmp.RouteMonitoring }))
	got := r.Until("routes", func(all []feedtest.Record) bool { return ofKind(all, schemas.UpdateKind_UPDATE_KIND_ROUTES) > 0 })
	if first := got[0].Value.(*schemas.Update); first.Kind != schemas.UpdateKind_UPDATE_KIND_SOURCE_RESUMED || first.Detail.Receiver != "here" {
		t.Errorf("the first record is %v", first)
	}
	if n := ofKind(p.await(r), schemas.UpdateKind_UPDATE_KIND_FEED_UP); n > 0 {
		t.Errorf("%d tables were promised with no Peer Up", n)
	}
	k.Close()
	r.Until("the source's loss", func(all []feedtest.Record) bool { return ofKind(all, schemas.UpdateKind_UPDATE_KIND_SOURCE_DOWN) > 0 })
	p.await(r)
}

func TestGroupGoesOnWhereItStopped(t *testing.T) {
	t.Parallel()
	k := newKafka(t)
	k.feed.Start, k.feed.Group = earliest, "needle"
	messages := capture(t, small)
	for _, half := range [][][]byte{messages[:len(messages)/2], messages[len(messages)/2:]} {
		k.produceNow(half)
		t.Run("run", func(t *testing.T) {
			p := &promises{Feed: k.feed}
			got, want := ofSessions(p.await(feedtest.Start(t, p)), "route-views.linx"), direct("route-views.linx", half)
			if len(want) == 0 || !slices.EqualFunc(got, want, proto.Equal) {
				t.Errorf("%d records differ from the %d that are new", len(got), len(want))
			}
		})
	}
}

func TestHeaders(t *testing.T) {
	for source, want := range map[string]envelope{
		"lab-192.0.2.1": {1_700_000_000_000_123, "lab", sender, []byte("abc")},
		"2001:db8::1":   {1, "not\xffplain", netip.MustParseAddr("2001:db8::1"), []byte("abc")},
	} {
		if got, err := parseEnvelope(wrapBinary(want)); err != nil || fmt.Sprint(got) != fmt.Sprint(want) || got.source() != source {
			t.Errorf("got %v from %s (%v), want %v", got, got.source(), err, want)
		}
	}
	good := wrapBinary(envelope{router: sender, payload: []byte("abc")})
	for offset, want := range map[int]error{0: errHeader, 4: errVersion, 8: errLength, 13: errNotRaw, 38: errHeader} {
		bad := slices.Clone(good)
		bad[offset] = 0xff
		if _, err := parseEnvelope(bad); !errors.Is(err, want) {
			t.Errorf("byte %d: got %v, want %v", offset, err, want)
		}
	}
	for _, whole := range [][]byte{good, wrapText([]byte("abc"))} {
		for n := range whole {
			if _, err := parseEnvelope(whole[:n]); err == nil {
				t.Errorf("accepted %q", whole[:n])
			}
		}
	}
}

func TestConfig(t *testing.T) {
	if cfg := DefaultConfig(); cfg.Enabled() || cfg.Validate() != nil {
		t.Errorf("the default is on or invalid: %v", cfg.Validate())
	}
	for want, cfg := range map[string]Config{
		"topics":       {Topics: "*.bmp_raw", Start: latest},
		"start":        {Topics: "x", Start: "newest"},
		"delay":        {Topics: "x", Start: latest, Delay: time.Hour},
		"openbmp.sasl": {Topics: "x", Start: latest, Brokers: []string{"me@localhost"}},
	} {
		if err := cfg.Validate(); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: %v", want, err)
		}
	}
}

func FuzzEnvelope(f *testing.F) {
	f.Add(wrapBinary(envelope{1e15, "lab", sender, []byte("abc")}))
	f.Add(wrapText([]byte("abc")))
	f.Fuzz(func(t *testing.T, data []byte) {
		if e, err := parseEnvelope(data); err == nil && (!e.router.IsValid() || e.time < 0 || !bytes.Contains(data, e.payload)) {
			t.Errorf("%q gave %v", data, e)
		}
	})
}
