package kafka_test

import (
	"context"
	"iter"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/kafka"
)

// refuse answers an offset commit with an error for each partition.
func refuse(request *kmsg.OffsetCommitRequest) kmsg.Response {
	response := request.ResponseKind().(*kmsg.OffsetCommitResponse)
	for _, topic := range request.Topics {
		answer := kmsg.OffsetCommitResponseTopic{Topic: topic.Topic, TopicID: topic.TopicID}
		for _, p := range topic.Partitions {
			answer.Partitions = append(answer.Partitions, kmsg.OffsetCommitResponseTopicPartition{Partition: p.Partition, ErrorCode: kerr.OffsetMetadataTooLarge.Code})
		}
		response.Topics = append(response.Topics, answer)
	}
	return response
}

func TestARefusedCommitIsReportedAndTriedAgain(t *testing.T) {
	t.Parallel()
	brokers, err := kfake.NewCluster(kfake.NumBrokers(1))
	must(t, err)
	t.Cleanup(brokers.Close)
	var mended atomic.Bool
	brokers.ControlKey(kmsg.OffsetCommit.Int16(), func(request kmsg.Request) (kmsg.Response, error, bool) {
		brokers.KeepControl()
		if mended.Load() {
			return nil, nil, false
		}
		return refuse(request.(*kmsg.OffsetCommitRequest)), nil, true
	})
	metrics := prometheus.NewRegistry()
	cluster := connectHost(t, kafka.Config{Client: []kgo.Opt{kgo.SeedBrokers(brokers.ListenAddrs()...)}, Logger: slog.New(slog.DiscardHandler), Metrics: metrics})
	total := func(name string) (sum float64) {
		families, err := metrics.Gather()
		must(t, err)
		for _, family := range families {
			for _, m := range family.Metric {
				if family.GetName() == name {
					sum += m.GetCounter().GetValue()
				}
			}
		}
		return sum
	}
	await := func(what string, done func() bool) {
		t.Helper()
		for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("still waiting for %s: %v", what, cluster.Ready())
			}
		}
	}
	publish := func() {
		must(t, cluster.Publish(t.Context(), kafka.Record{Dataset: "live", Topic: gathered.Log, Time: 1, Value: wrapperspb.Int64(1)}))
	}

	var delivered atomic.Int64
	done := make(chan error)
	go func() {
		done <- cluster.Consume(t.Context(), "sink", []*stream.Log{gathered.Log}, func(_ context.Context, batch iter.Seq[kafka.Record]) error {
			for range batch {
				delivered.Add(1)
			}
			return nil
		})
	}()
	t.Cleanup(func() { must(t, <-done) })

	publish()
	await("the refusal", func() bool {
		err := cluster.Ready()
		return err != nil && strings.Contains(err.Error(), kerr.OffsetMetadataTooLarge.Message)
	})
	publish()
	await("the next record", func() bool { return delivered.Load() == 2 })
	if commits, failures := total("needle_commits_total"), total("needle_errors_total"); commits != 0 || failures == 0 {
		t.Errorf("counted %v commits and %v errors", commits, failures)
	}
	mended.Store(true)
	await("a commit with no new record", func() bool { return total("needle_commits_total") == 1 && cluster.Ready() == nil })
}
