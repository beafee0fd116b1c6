package system

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/app/ops"
	"github.com/needle-bgp/needle/internal/app/pipeline"
	"github.com/needle-bgp/needle/internal/testenv/kafkatest"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/test/rig"
	"github.com/needle-bgp/needle/topics"
)

func undecodableRecordsStopNothing(t *testing.T, b brokered) {
	b = b.apart(t, "dead")
	service := b.Run().Ready()
	unread := "dead." + sinkOnlyTopic()
	peerless, err := proto.Marshal(&schemas.Update{Session: &schemas.Session{Source: "stranger"}})
	succeed(t, err)
	frame, err := proto.Marshal(&schemas.Frame{
		Header: &schemas.Header{Version: 1, Dataset: "dead", Writer: "stranger", Signal: schemas.Signal_SIGNAL_LEAVE},
		Times:  []int64{0}, Records: [][]byte{peerless},
	})
	succeed(t, err)
	succeed(t, b.kafka.Client(kgo.RecordPartitioner(kgo.ManualPartitioner())).ProduceSync(t.Context(),
		&kgo.Record{Topic: "dead.updates", Partition: 0, Value: []byte("garbage")},
		&kgo.Record{Topic: "dead.updates", Partition: 1, Value: frame},
		&kgo.Record{Topic: unread, Value: []byte("litter")},
	).FirstErr())

	b.ingest("dead", b.simInput()...).Succeed()
	b.await("dead", "sim-reference")

	letters := map[string]string{}
	rig.Eventually(t, func() error {
		n := 0
		for r := range b.kafka.Committed("dead.dead_letters") {
			letters[string(r.Value)] = fmt.Sprintf("%s", r.Headers)
			n++
		}
		if n != 3 {
			return fmt.Errorf("%d dead letters: %q", n, letters)
		}
		return nil
	})
	wantText(t, letters["garbage"], "{reason not a frame", "{consumer tracker-0} {topic dead.updates} {partition 0} {offset 0}")
	wantText(t, letters[string(peerless)], "{reason the update names no source or no peer}", "{partition 1} {offset 0}")
	wantText(t, letters["litter"], "{reason not a frame", "{consumer sink} {topic "+unread+"}")
	if n := service.Metric("needle_dead_letters_total"); n != 3 {
		t.Errorf("the metric counts %v dead letters, want 3", n)
	}
	service.Stop()
}

// sinkOnlyTopic returns a result that no stage reads.
func sinkOnlyTopic() string {
	results := topics.Results()
	for _, stage := range pipeline.Stages(config.Default()) {
		results = slices.DeleteFunc(results, func(log *stream.Log) bool { return slices.Contains(stage.Inputs(), log) })
	}
	return results[0].Name
}

func wrongTopicsAreRefused(t *testing.T, b brokered) {
	_, err := kadm.NewClient(b.kafka.Client()).CreateTopic(t.Context(), 2, 1, nil, "uncompacted.state.tracker")
	succeed(t, err)
	for want, p := range map[string]*rig.Process{
		"topic needle.updates has 8 partitions, but needs 3":                           b.ingest("x", "--partitions", "3", b.files.MRT[0]),
		"topic uncompacted.state.tracker has cleanup.policy delete, but needs compact": b.apart(t, "uncompacted").Run().Process,
	} {
		if code := p.Wait(); code != 2 {
			t.Errorf("exit code %d, want 2", code)
		}
		wantText(t, p.Output(), want)
	}
}

func stalledStoreStopsIngest(t *testing.T, b brokered) {
	files := fiveMinuteFiles(t)
	proxy, dsn := rig.ProxyStore(t, b.DSN)
	b = b.apart(t, "stalled", "NEEDLE_KAFKA_MAX_LAG=5")
	service := b.in(t, "NEEDLE_STORE_DSN="+dsn).Run()
	awaitOutput(t, service.Process, "sink failed; retrying")

	pipe := newInputPipe(t)
	ingest := b.ingest("stalled", "--source", "rrc06", pipe.Name())
	sent, fed := 0, make(chan error, 1)
	go func() { // A write blocks for as long as ingest waits.
		var err error
		for ; err == nil && sent < len(files) && !strings.Contains(ingest.Output(), "group=stalled.sink"); sent++ {
			err = pipe.write(files[sent])
			time.Sleep(700 * time.Millisecond)
		}
		fed <- errors.Join(err, pipe.Close())
	}()
	awaitOutput(t, ingest, "group=stalled.sink")
	before := b.kafka.Tally("stalled", topics.Updates.Log, "stalled")
	time.Sleep(3 * time.Second)
	if now := b.kafka.Tally("stalled", topics.Updates.Log, "stalled"); now != before || !ingest.Running() {
		t.Errorf("ingest went on from %d records to %d while the store was away", before.Records, now.Records)
	}
	wantText(t, fmt.Sprint(ops.Probe(t.Context(), service.Addr)), "not ready", "sink: ClickHouse at "+proxy.Addr)

	proxy.Open()
	ingest.Succeed()
	succeed(t, <-fed)
	b.analyze("stalled-reference", append([]string{"--source", "rrc06"}, files[:sent]...)...)
	b.await("stalled", "stalled-reference")
	service.Ready().Stop()
	wantOneError(t, service.Output(), "sink", "ClickHouse at "+proxy.Addr)
}

func absentBrokerIsWaitedFor(t *testing.T, b brokered, broker *kafkatest.Broker) {
	leaving := b.apart(t, "dead").Run()
	awaitOutput(t, leaving.Process, "task is running")
	logged := len(b.service.Ready().Output())
	broker.Kill()

	ingest := b.ingest("patient", b.simInput()...)
	awaitOutput(t, ingest, "Kafka failed; retrying")
	rig.Eventually(t, func() error {
		if !strings.Contains(fmt.Sprint(ops.Probe(t.Context(), b.service.Addr)), "Kafka: ") {
			return errors.New("/readyz does not blame Kafka")
		}
		return nil
	})
	leaving.Stop()

	broker.Restart()
	wantOneError(t, ingest.Succeed(), "Kafka", "reaching Kafka at "+broker.Addr)
	b.await("patient", "sim-reference")
	b.service.Ready().Stop()
	wantOneError(t, b.service.Output()[logged:], "Kafka", "asking the brokers")
}

// wantOneError checks that a part's outage was logged once, with its cause, and
// then its end.
func wantOneError(t *testing.T, log, part, cause string) {
	t.Helper()
	outage, _, ended := strings.Cut(log, part+" works again")
	if n := strings.Count(outage, part+" failed"); n != 1 || !ended || !strings.Contains(outage, cause) {
		t.Errorf("want one failure of %s with %q, and then its end:\n%s", part, cause, log)
	}
}

func metricsAddUp(t *testing.T, b brokered) {
	updates := float64(b.kafka.Tally("needle", topics.Updates.Log, "sim").Records)
	events := float64(b.Count("events", "dataset = 'sim'"))
	want := map[string]float64{"updates read": updates, "events written": events, "events stored": events, "lag": 0, "trouble": 0}
	s := b.service.Ready()
	rig.Eventually(t, func() error {
		got := map[string]float64{
			"updates read":   s.Metric("needle_records_read_total", `task="tracker-`, `topic="updates"`),
			"events written": s.Metric("needle_records_written_total", `topic="events"`),
			"events stored":  s.Metric("needle_records_read_total", `task="sink"`, `topic="events"`),
			"lag":            s.Metric("needle_consumer_lag"),
			"trouble":        s.Metric("needle_late_records_total") + s.Metric("needle_dead_letters_total"),
		}
		if !maps.Equal(got, want) {
			return fmt.Errorf("the metrics are %v, want %v", got, want)
		}
		return nil
	})

	b.ingest("open", append(b.simInput(), "--more")...).Succeed()
	rig.Eventually(t, func() error {
		at := time.Unix(int64(s.Metric("needle_watermark_seconds", `dataset="open"`, `task="correlator-0"`)), 0)
		if !at.After(b.scenario.Start) || at.After(b.scenario.End) {
			return fmt.Errorf("the watermark is at %v", at)
		}
		for _, name := range []string{"watermark_lag_seconds", "state_keys", "state_bytes", "restore_seconds", "commits_total"} {
			if s.Metric("needle_"+name) <= 0 {
				return fmt.Errorf("%s is not positive", name)
			}
		}
		return nil
	})
}
