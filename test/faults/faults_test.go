// Package faults checks that the results on Kafka are those of needle analyze,
// whatever is killed, frozen or cut off meanwhile, and that on one machine no fault
// loses an alert, repeats it or leaves it open.
package faults

import (
	"cmp"
	"fmt"
	"hash/crc64"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/app/pipeline"
	"github.com/needle-bgp/needle/internal/output/rows"
	"github.com/needle-bgp/needle/internal/output/store"
	"github.com/needle-bgp/needle/internal/output/store/storetest"
	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/internal/testenv/kafkatest"
	"github.com/needle-bgp/needle/test/rig"
	"github.com/needle-bgp/needle/topics"
)

const source = "collector"

type fault struct {
	name   string
	inject func(*fleet)
	// lasts is about how long it takes with its recovery, to pace the input by.
	lasts time.Duration
	// How often it happens in each form of the test.
	short, long int
}

var faults = []fault{
	{"kill -9 a worker", (*fleet).killWorker, 5 * time.Second, 2, 7},
	{"kill -9 every worker", (*fleet).killAllWorkers, 6 * time.Second, 0, 2},
	{"a worker joins or leaves", (*fleet).joinOrLeave, 3 * time.Second, 2, 6},
	{"freeze a worker past its timeout", (*fleet).freezeWorker, 9 * time.Second, 1, 3},
	{"kill -9 the sink", (*fleet).killSink, 4 * time.Second, 1, 5},
	{"kill -9 ingest", (*fleet).killIngest, 4 * time.Second, 2, 6},
	{"restart the broker", (*fleet).restartBroker, 15 * time.Second, 0, 1},
	{"kill -9 the broker", (*fleet).killBroker, 15 * time.Second, 0, 1},
	{"cut ClickHouse off for a minute", func(f *fleet) { f.cutStore(time.Minute) }, 70 * time.Second, 0, 1},
	{"kill -9 the embedded engine", (*fleet).killEngine, 5 * time.Second, 0, 2},
}

func TestFaultsChangeNoResult(t *testing.T) {
	form := struct{ data, partitions string }{"mrt/rrc06-2021", "3"}
	if testenv.Long() {
		form.data, form.partitions = "mrt/routeviews-2008", "8"
		if runtime.GOOS != "linux" {
			testenv.Missing(t, "finding the embedded engine needs /proc")
		}
	}
	seed, random := seeded()
	input := testenv.Data(t, form.data)
	f := &fleet{
		t: t, random: random,
		dir: storetest.Dir(t), broker: kafkatest.Start(t, kafkatest.Options{}), feed: newFeed(t, input),
	}
	f.System = &rig.System{TB: t, Binary: testenv.Binary(t), Store: storetest.Open(t, store.Config{Dir: f.dir}), Env: []string{
		"NEEDLE_STORE_DSN=", "NEEDLE_STORE_DIR=" + f.dir, "NEEDLE_KAFKA_BROKERS=" + f.broker.Addr, "NEEDLE_KAFKA_PARTITIONS=" + form.partitions,
		"NEEDLE_KAFKA_CHECKPOINT=3s", "NEEDLE_KAFKA_SESSION_TIMEOUT=" + sessionTimeout.String(),
	}}
	f.Needle("analyze", "--store", "--dataset", "reference", "--source", source, input).Succeed()

	// A run with no faults shows what each topic should hold.
	calm := f.With(t, "NEEDLE_KAFKA_PREFIX=calm")
	service := calm.Run()
	calm.Needle("ingest", "--dataset", "calm", "--source", source, input).Succeed()
	rig.Eventually(t, func() error { return f.Same("calm", "reference") })
	service.Stop()

	began, planned := time.Now(), plan(f.random)
	f.suffer(planned)
	f.ingest.Succeed()
	rig.Eventually(t, func() error { return f.Same("live", "reference") })
	t.Logf("seed %s, %s, %s partitions: %d faults in %v", seed, form.data, form.partitions, len(planned), time.Since(began).Round(time.Second))
	for _, name := range rows.Names(rows.Options{}) {
		t.Logf("table %-16s %9d rows, equal to those of analyze", name, f.Count(name, "dataset = 'live'"))
	}
	// Only the long form keeps ClickHouse away for long enough.
	if n := f.Count("alerts", "dataset = 'live' AND kind = 'health' AND subject = 'store'"); n == 0 && testenv.Long() {
		t.Error("the store's outage raised no health alert")
	}
	for _, w := range append(f.workers, f.sink) {
		w.Ready().Stop()
	}
	f.checkRestores()
	f.checkTopics()
}

func seeded() (seed string, _ *rand.Rand) {
	seed = cmp.Or(os.Getenv("NEEDLE_TEST_SEED"), "1")
	return seed, rand.New(rand.NewPCG(crc64.Checksum([]byte(seed), crc64.MakeTable(crc64.ISO)), 0))
}

func plan(random *rand.Rand) (planned []fault) {
	for _, f := range faults {
		n := f.short
		if testenv.Long() {
			n = f.long
		}
		planned = append(planned, slices.Repeat([]fault{f}, n)...)
	}
	random.Shuffle(len(planned), func(i, j int) { planned[i], planned[j] = planned[j], planned[i] })
	return planned
}

// suffer runs the input through the faults. Every other one strikes a system that
// is storing rows, and the rest strike while it recovers from the one before.
func (f *fleet) suffer(planned []fault) {
	var horizon time.Duration
	for _, fault := range planned {
		horizon += fault.lasts
	}
	spare := horizon / 3 // keeps input for the last faults if others overrun
	f.addWorker()
	f.addWorker()
	f.startSink()
	f.feed.spread(time.Second, horizon)
	f.feed.start()
	f.startIngest()
	for i, fault := range planned {
		f.feed.spread(fault.lasts, horizon+spare)
		if i%2 == 0 {
			f.awaitRows()
		}
		time.Sleep(time.Duration(f.random.Int64N(int64(1500 * time.Millisecond))))
		f.mustBeRunning()
		f.t.Logf("%2d at %2.0f%% of the input: %s", i+1, 100*f.feed.share(), fault.name)
		fault.inject(f)
		horizon -= fault.lasts
	}
	f.feed.spread(rig.Patience, tick)
}

// checkRestores makes sure that the faults reached what they are meant to try.
func (f *fleet) checkRestores() {
	var log string
	for _, w := range f.everyWorker {
		log += w.Output()
	}
	restores := strings.Count(log, "restored_keys=") - strings.Count(log, "restored_keys=0 ")
	replays := strings.Count(log, "past_checkpoint=true")
	f.t.Logf("%d tasks restored state; %d had committed past their checkpoint", restores, replays)
	if restores == 0 || replays == 0 {
		f.t.Error("no fault made a task restore state and read again")
	}
}

// checkTopics finds the doubles that the store would hide.
func (f *fleet) checkTopics() {
	kafka := rig.Kafka{TB: f.t, Addr: f.broker.Addr}
	for _, log := range pipeline.Graph(config.Default()).Topics() {
		got, want := kafka.Tally("needle", log, "live"), kafka.Tally("calm", log, "calm")
		verdict := "equal to those of a run with no faults"
		if got != want {
			verdict = fmt.Sprintf("but %d with no faults (digests %x and %x)", want.Records, got.Digest, want.Digest)
			f.t.Fail()
		}
		f.t.Logf("topic %-16s %9d records, %s", log.Name, got.Records, verdict)
		// Events and bins are never revised, so each row is exactly one record.
		if log == topics.Events.Log || log == topics.Bins.Log {
			if rows := f.Count(log.Name, "dataset = 'reference'"); rows != got.Records || rows == 0 {
				f.t.Errorf("%s has %d records for %d rows", log.Name, got.Records, rows)
			}
		}
	}
	for r := range kafka.Committed("needle.dead_letters") {
		f.t.Errorf("a dead letter: %s", r.Headers)
	}
}
