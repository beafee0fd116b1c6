package kafkatest_test

import (
	"context"
	"net"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/needle-bgp/needle/internal/testenv/kafkatest"
)

func TestACommittedRecordOutlivesAKill(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	b := kafkatest.Start(t, kafkatest.Options{})
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	producer, err := kgo.NewClient(kgo.SeedBrokers(b.Addr), kgo.TransactionalID("test"), kgo.DefaultProduceTopic("notes"))
	must(err)
	defer producer.Close()
	_, err = kadm.NewClient(producer).CreateTopic(ctx, 1, 1, nil, "notes")
	must(err)
	for _, value := range []string{"aborted", "committed"} {
		must(producer.BeginTransaction())
		must(producer.ProduceSync(ctx, kgo.StringRecord(value)).FirstErr())
		must(producer.EndTransaction(ctx, value == "committed"))
	}

	b.Kill()
	if conn, err := net.Dial("tcp", b.Addr); err == nil {
		t.Fatalf("the killed broker answers at %v", conn.RemoteAddr())
	}
	b.Restart()

	consumer, err := kgo.NewClient(kgo.SeedBrokers(b.Addr), kgo.ConsumerGroup("test"), kgo.ConsumeTopics("notes"),
		kgo.FetchIsolationLevel(kgo.ReadCommitted()))
	must(err)
	fetches := consumer.PollFetches(ctx)
	consumer.Close()
	must(fetches.Err())
	if records := fetches.Records(); len(records) != 1 || string(records[0].Value) != "committed" {
		t.Errorf("got %v, want the committed record alone", records)
	}
	b.Stop()
}
