package pipeline_test

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/app/pipeline"
	"github.com/needle-bgp/needle/internal/refdata"
	"github.com/needle-bgp/needle/internal/testenv/scenario"
	"github.com/needle-bgp/needle/stream"
)

// sample is one value of real state, with the rest of what its task saved.
type sample struct {
	stage     *stream.Stage
	partition int
	saved     map[string][]byte
	key       string
}

// A saved value starts with the version of its format and a checksum of the rest.
const headerSize = 1 + crc32.Size

func (s sample) state() string {
	name, _, _ := strings.Cut(s.key, "/")
	return name
}

func (s sample) payload() []byte { return s.saved[s.key][headerSize:] }

// restore loads the task with another payload in the sample's place. The checksum
// is made to match, so the payload reaches the state's own parser.
func (s sample) restore(payload []byte) error {
	saved := maps.Clone(s.saved)
	header := binary.BigEndian.AppendUint32([]byte{saved[s.key][0]}, crc32.ChecksumIEEE(payload))
	saved[s.key] = append(header, payload...)
	return s.stage.Start(stream.Placement{
		Partition: s.partition, Partitions: s.stage.Partitions(durablePartitions), Durable: true,
		Publish: func(*stream.Log, stream.Time, proto.Message) {},
	}).Restore(saved)
}

// samplesOf runs some input, and returns the longest value of each state in each task.
func samplesOf(tb testing.TB, cfg config.Config, records []scenario.Record) (samples []sample) {
	d := newDurable(tb, cfg)
	d.run(records)
	d.save()
	for _, stage := range pipeline.Stages(cfg) {
		partitions := stage.Partitions(durablePartitions)
		for partition := range partitions {
			task, saved := fmt.Sprintf("%s.%d.%d/", stage.Name, partition, partitions), map[string][]byte{}
			for key, value := range d.store {
				if key, ours := strings.CutPrefix(key, task); ours {
					saved[key] = value
				}
			}
			first := len(samples)
			for _, key := range slices.Sorted(maps.Keys(saved)) {
				s, last := sample{stage, partition, saved, key}, len(samples)-1
				switch {
				case last < first || samples[last].state() != s.state():
					samples = append(samples, s)
				case len(s.payload()) > len(samples[last].payload()):
					samples[last] = s
				}
			}
		}
	}
	return samples
}

// stateSamples stops three stories while their windows are open: random churn, a
// hijack, and a peer that is inconsistent.
func stateSamples(tb testing.TB) []sample {
	churn := randomWorld(3)
	cfg := churn.config()
	cfg.Seismograph.Warmup, cfg.Seismograph.Tremor, cfg.Seismograph.Shock = 3*time.Minute, 0.5, 0.5
	cfg.Anomalies.All, cfg.Interception.LiveTable = true, true

	hijack := scenario.NewInternet(tb)
	hijack.Reference(refdata.Data{Watch: scenario.WatchList(tb, scenario.OwnerList)})
	for _, prefix := range []string{"10.1.0.0/22", "10.1.1.0/24"} {
		hijack.Wait(time.Minute)
		hijack.First(4).Announce(prefix, scenario.ThiefUpstream, scenario.Thief, scenario.Owner)
	}

	isp := scenario.NewISP(tb, scenario.Fra, scenario.Ams)
	isp.Load(scenario.FraPeer, scenario.FraPeer.Route(2).For(0, 20))
	isp.Load(scenario.AmsPeer, scenario.AmsPeer.Route(3).For(0, 20))
	for i := range 25 {
		isp.Wait(time.Minute)
		isp.Announce(scenario.FraPeer, scenario.FraPeer.Route(2+2*(i%2)).For(0, 5))
	}
	return slices.Concat(samplesOf(tb, cfg, churn.records()), samplesOf(tb, hijack.Config, hijack.Records), samplesOf(tb, isp.Config, isp.Records))
}

// FuzzRestore gives the parsers of saved state values that have a good checksum.
// They may refuse a value, but must not panic.
func FuzzRestore(f *testing.F) {
	samples := stateSamples(f)
	for i, s := range samples {
		payload := s.payload()
		for _, seed := range [][]byte{payload, payload[:len(payload)/2], {}, {0}} {
			f.Add(uint(i), seed)
		}
	}
	f.Fuzz(func(t *testing.T, which uint, payload []byte) {
		s := samples[which%uint(len(samples))]
		if err := s.restore(payload); err != nil && slices.Equal(payload, s.payload()) {
			t.Fatalf("%s refuses what it saved: %v", s.stage.Name, err)
		}
	})
}

// A parser has been reached if it accepts its own value and refuses nonsense.
func TestFuzzRestoreReachesTheParsers(t *testing.T) {
	reached := map[string]bool{}
	for _, s := range stateSamples(t) {
		if s.restore(s.payload()) == nil && s.restore([]byte{0xff}) != nil {
			reached[s.state()] = true
		}
	}
	for name := range strings.FieldsSeq(`clock sessions attrs rows events census bins tally links profiles
		origins prefixes monitors pending incidents members episodes`) {
		if !reached[name] {
			t.Errorf("no sample reaches the parser of the state %q; they reach %v", name, slices.Sorted(maps.Keys(reached)))
		}
	}
}
