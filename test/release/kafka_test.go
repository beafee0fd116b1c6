package release

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/needle-bgp/needle/test/rig"
)

const (
	// midHijack is where the release stops in the demo's input.
	midHijack   = "2025-03-04T15:10:00Z"
	stateTopics = "needle.state."
)

// kafkaInput is the demo's view from outside, which is small.
var kafkaInput = map[string]string{
	"rib.zst": "collector/rib.*", "updates.zst": "collector/updates.*", "traceroutes.json.zst": "traceroutes.json",
	"prefixes.yml": "prefixes.yml", "rpki.json": "rpki.json", "as-rel.txt": "as-rel.txt", "pfx2as.txt": "pfx2as.txt",
}

type savedTopic struct {
	Name, Policy string
	Partitions   [][]savedRecord
}

type savedRecord struct {
	Offset     int64
	Key, Value []byte
}

// withKafka gives needle an empty cluster, and settings that name the demo's files.
// The cluster is franz-go's, in this process: what is tested is the records.
func (n needle) withKafka() rig.Kafka {
	cluster, err := kfake.NewCluster(kfake.NumBrokers(1))
	must(n.TB, err)
	n.TB.Cleanup(cluster.Close)
	n.configure(fmt.Sprintf(`
{watch: prefixes.yml, rpki: rpki.json, as_rel: as-rel.txt, pfx2as: pfx2as.txt, dataset: archive,
 kafka: {brokers: %q, partitions: 2, checkpoint: 1s}}`, cluster.ListenAddrs()[0]))
	return rig.Kafka{TB: n.TB, Addr: cluster.ListenAddrs()[0]}
}

func (n needle) ingest(flags ...string) string {
	in := func(name string) string { return filepath.Join(n.dir, name) }
	return n.Needle(slices.Concat([]string{"ingest"}, flags,
		[]string{"collector=" + in("rib.zst"), "collector=" + in("updates.zst"), in("traceroutes.json.zst")})...).Succeed()
}

// describeTopics returns the topics without their records.
func describeTopics(k rig.Kafka) (topics []savedTopic) {
	admin := kadm.NewClient(k.Client())
	details, err := admin.ListTopics(k.TB.Context())
	must(k.TB, err)
	configs, err := admin.DescribeTopicConfigs(k.TB.Context(), details.Names()...)
	must(k.TB, err)
	for _, topic := range configs {
		policy := slices.IndexFunc(topic.Configs, func(c kadm.Config) bool { return c.Key == "cleanup.policy" })
		topics = append(topics, savedTopic{topic.Name, topic.Configs[policy].MaybeValue(), make([][]savedRecord, len(details[topic.Name].Partitions))})
	}
	return topics
}

func listTopics(k rig.Kafka) (items []string) {
	for _, topic := range describeTopics(k) {
		items = append(items, fmt.Sprintf("%s partitions=%d cleanup.policy=%s", topic.Name, len(topic.Partitions), topic.Policy))
	}
	return items
}

// compact leaves the last value of each key, as a broker would in time.
func compact(records []savedRecord) []savedRecord {
	last := map[string]int64{}
	for _, r := range records {
		last[string(r.Key)] = r.Offset
	}
	return slices.DeleteFunc(records, func(r savedRecord) bool { return r.Value == nil || last[string(r.Key)] != r.Offset })
}

// readTopics returns the topics whose names have a prefix, with their records.
func readTopics(k rig.Kafka, prefix string) []savedTopic {
	topics := slices.DeleteFunc(describeTopics(k), func(topic savedTopic) bool { return !strings.HasPrefix(topic.Name, prefix) })
	for _, topic := range topics {
		for r := range k.Committed(topic.Name) {
			topic.Partitions[r.Partition] = append(topic.Partitions[r.Partition], savedRecord{r.Offset, r.Key, r.Value})
		}
		for i, records := range topic.Partitions {
			if topic.Policy == "compact" {
				topic.Partitions[i] = compact(records)
			}
		}
	}
	return topics
}

// stateByStage merges the partitions of each stage, and leaves out the keys of
// the runtime itself.
func stateByStage(topics []savedTopic) map[string]taskState {
	byStage := map[string]taskState{}
	for _, topic := range topics {
		stage, isState := strings.CutPrefix(topic.Name, stateTopics)
		if !isState {
			continue
		}
		byStage[stage] = taskState{}
		for _, r := range slices.Concat(topic.Partitions...) {
			if key, ok := strings.CutPrefix(string(r.Key), "archive/"); ok && !strings.HasPrefix(key, "#") {
				byStage[stage][key] = r.Value
			}
		}
	}
	return byStage
}

// causeDeadLetter publishes a record that is no frame.
func causeDeadLetter(k rig.Kafka) {
	must(k.TB, k.Client().ProduceSync(k.TB.Context(), &kgo.Record{Topic: "needle.traffic", Value: []byte("no frame")}).FirstErr())
}

// awaitIdle waits until every task has caught up with the input.
func awaitIdle(t *testing.T, service rig.Service) {
	var last float64
	quiet := 0
	rig.Eventually(t, func() error {
		commits := service.Metric("needle_commits_total")
		if quiet++; commits != last || service.Metric("needle_consumer_lag") > 0 {
			last, quiet = commits, 0
		}
		if quiet < 20 {
			return fmt.Errorf("still at work after %v commits", commits)
		}
		return nil
	})
}

func writeKafka(t *testing.T, s set, n needle) {
	demo := t.TempDir()
	n.Needle("demo", "--no-store", "--keep", demo).Succeed()
	for name, pattern := range kafkaInput {
		paths, err := filepath.Glob(filepath.Join(demo, pattern))
		if len(paths) != 1 {
			t.Fatalf("the demo wrote %q for %s: %v", paths, pattern, err)
		}
		s.write("kafka/input/"+name, readFile(t, paths[0]))
	}
	s.restore("kafka/input", n.dir)
	db, k := n.withStore(), n.withKafka()
	n.migrate()
	n.ingest("--more", "--to", midHijack)
	service := n.Run().Ready()
	db.await([]string{"open"}, "SELECT state "+hijacks)
	awaitIdle(t, service)
	service.Stop()
	s.writeList("topics.txt", listTopics(k))
	s.writeList("kafka/open-alerts.txt", db.column("SELECT id "+hijacks))
	s.writeList("kafka/rows.txt", db.countSettledRows())

	topics := readTopics(k, "needle.")
	must(t, requireStateInEveryStage(stateByStage(topics)))
	writeGob(s, "kafka/topics", topics)

	service = n.Run().Ready()
	n.ingest("--more")
	db.await([]string{"resolved"}, "SELECT state "+hijacks)
	causeDeadLetter(k)
	awaitMetric(t, service, "needle_dead_letters_total")
	// Whether these two appear is up to chance. They always do on one machine.
	s.writeList("kafka/metrics.txt", slices.DeleteFunc(metrics(t, service), func(item string) bool {
		return strings.HasPrefix(item, "needle_errors_total") || strings.HasPrefix(item, "needle_late_records_total")
	}))
	service.Stop()
}

// countSettledRows counts, in several tables, rows that later input cannot change.
func (db database) countSettledRows() (counts []string) {
	for _, table := range []struct{ name, time string }{{"alerts", "start"}, {"anomalies", "start"}, {"bins", "minute"}, {"clusters", "start"}, {"events", "start"}} {
		counts = append(counts, db.column("SELECT concat('%s ', toString(count())) FROM %[1]s WHERE %s < parseDateTimeBestEffort('%s') - INTERVAL 30 MINUTE", table.name, table.time, midHijack)...)
	}
	return counts
}

// loadTopics puts each record back at its offset, since state refers to those.
func loadTopics(k rig.Kafka, topics []savedTopic) {
	tb, ctx := k.TB, k.TB.Context()
	client := k.Client(kgo.TransactionalID("loader"), kgo.RecordPartitioner(kgo.ManualPartitioner()), kgo.ProducerLinger(0))
	for _, topic := range topics {
		_, err := kadm.NewClient(client).CreateTopic(ctx, int32(len(topic.Partitions)), 1, map[string]*string{"cleanup.policy": &topic.Policy}, topic.Name)
		must(tb, err)
	}
	// Each round is a transaction, with every partition's records up to the next gap
	// in its offsets. The marker of the commit fills that gap.
	for {
		var round []*kgo.Record
		offsets := map[*kgo.Record]int64{}
		for _, topic := range topics {
			for p, records := range topic.Partitions {
				for i, saved := range records {
					if topic.Policy != "compact" && saved.Offset != records[0].Offset+int64(i) {
						break
					}
					r := &kgo.Record{Topic: topic.Name, Partition: int32(p), Key: saved.Key, Value: saved.Value}
					round, topic.Partitions[p] = append(round, r), records[i+1:]
					if topic.Policy != "compact" {
						offsets[r] = saved.Offset
					}
				}
			}
		}
		if round == nil {
			return
		}
		must(tb, client.BeginTransaction())
		must(tb, client.ProduceSync(ctx, round...).FirstErr())
		must(tb, client.EndTransaction(ctx, kgo.TryCommit))
		for r, want := range offsets {
			if r.Offset != want {
				tb.Fatalf("a record of %s was saved at offset %d, and loaded at %d", r.Topic, want, r.Offset)
			}
		}
	}
}

func TestNewClusterHasEveryTopic(t *testing.T) {
	forEachSet(t, func(t *testing.T, s set) {
		n := today(t)
		s.restore("kafka/input", n.dir)
		k := n.withKafka()
		n.ingest("--more", "--to", "2025-03-04T09:01:00Z")
		s.requireAll("topics.txt", listTopics(k))
	})
}

func TestKafkaResumes(t *testing.T) {
	forEachSet(t, func(t *testing.T, s set) {
		topics := readGob[[]savedTopic](s, "kafka/topics")
		requireClaimed(t, stateByStage(topics))

		n, id := today(t), s.list("kafka/open-alerts.txt")[0]
		s.restore("kafka/input", n.dir)
		db, k := n.withStore(), n.withKafka()
		loadTopics(k, topics)
		n.migrate()
		// The store is empty and the sink has no offsets, so it reads every old frame.
		service := n.Run().Ready()
		db.await([]string{id + " open"}, "SELECT concat(id, ' ', state) "+hijacks)
		if said := n.ingest("--more"); !strings.Contains(said, "Skipped") {
			t.Errorf("ingest does not know what the release has published: %s", said)
		}
		db.await([]string{id + " resolved"}, "SELECT concat(id, ' ', state) "+hijacks)
		rig.Eventually(t, func() error {
			if got, want := db.countSettledRows(), s.list("kafka/rows.txt"); !slices.Equal(got, want) {
				return fmt.Errorf("the old frames give the rows %q, want %q", got, want)
			}
			return nil
		})
		if dead := service.Metric("needle_dead_letters_total"); dead > 0 {
			t.Errorf("%v frames or records could not be decoded", dead)
		}
		causeDeadLetter(k)
		s.awaitMetrics("kafka/metrics.txt", service)
		service.Stop()
	})
}
