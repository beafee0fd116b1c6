// Package system tests the needle binary with real Kafka and ClickHouse.
package system

import (
	"fmt"
	"testing"

	"github.com/needle-bgp/needle/internal/testenv"
	"github.com/needle-bgp/needle/internal/testenv/kafkatest"
	"github.com/needle-bgp/needle/test/rig"
)

// realInput is two days of updates in a long run, and otherwise 15 minutes.
func realInput(t *testing.T) string {
	t.Helper()
	if testenv.Long() {
		return testenv.Data(t, "mrt/routeviews-2008")
	}
	return testenv.Data(t, "mrt/routeviews-2024")
}

func TestKafkaGivesTheRowsOfAnalyze(t *testing.T) {
	input, system := realInput(t), rig.New(t)
	broker := kafkatest.Start(t, kafkatest.Options{})
	system.Needle("analyze", "--store", "--dataset", "reference", input).Succeed()

	for _, scale := range []struct{ partitions, workers int }{{1, 1}, {8, 1}, {1, 3}, {8, 3}} {
		name := fmt.Sprintf("p%d-w%d", scale.partitions, scale.workers)
		t.Run(name, func(t *testing.T) {
			s := system.With(t, "NEEDLE_KAFKA_BROKERS="+broker.Addr, "NEEDLE_KAFKA_PREFIX="+name, fmt.Sprint("NEEDLE_KAFKA_PARTITIONS=", scale.partitions))
			var workers []rig.Service
			for range scale.workers {
				workers = append(workers, s.Run().Ready())
			}
			s.Needle("ingest", "--dataset", name, input).Succeed()
			rig.Eventually(t, func() error { return s.Same(name, "reference") })
			for _, w := range workers {
				if n := w.Metric("needle_late_records_total") + w.Metric("needle_dead_letters_total"); n > 0 {
					t.Errorf("%v records were late or undecodable", n)
				}
				w.Stop()
			}
		})
	}
}

func TestKafkaGivesTheAlertsOfAnalyze(t *testing.T) {
	input, system := testenv.Data(t, "mrt/google-leak-2017"), rig.New(t).With(t, "NEEDLE_ANOMALIES_ALL=true")
	broker := kafkatest.Start(t, kafkatest.Options{})
	system.Needle("analyze", "--store", "--dataset", "reference", input).Succeed()
	for _, table := range []string{"alerts", "anomalies", "quakes"} {
		if system.Count(table, "dataset = 'reference'") == 0 {
			t.Fatalf("there are no %s to compare", table)
		}
	}
	s := system.With(t, "NEEDLE_KAFKA_BROKERS="+broker.Addr, "NEEDLE_KAFKA_PARTITIONS=3")
	worker := s.Run().Ready()
	s.Needle("ingest", input).Succeed()
	rig.Eventually(t, func() error { return s.Same("live", "reference") })
	worker.Stop()
}
