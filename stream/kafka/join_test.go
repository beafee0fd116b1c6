package kafka_test

import (
	"context"
	"errors"
	"iter"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/kafka"
)

type number = *wrapperspb.Int64Value

func whole(name string) stream.Topic[number] {
	return stream.NewTopic(stream.TopicConfig[number]{Name: name})
}

func split(name string) stream.Topic[number] {
	return stream.NewTopic(stream.TopicConfig[number]{
		Name: name, Split: func(r number, n int, send func(int, number)) { send(int(r.Value)%n, r) },
	})
}

// With three partitions, these have the three layouts that needle's topics have:
// 3 readers, 3 writers, and 3 writers for each of 3 readers.
var updates, gathered, shuffled = split("updates"), whole("gathered"), split("shuffled")

// copier returns a graph whose one stage, always of the same name, copies a topic.
func copier(t *testing.T, in stream.Topic[number], outs ...stream.Topic[number]) *stream.Graph {
	t.Helper()
	graph, err := stream.NewGraph(stream.NewStage("copy", func(task *stream.Task) {
		for _, out := range outs {
			stream.On(task, in, stream.To(task, out))
		}
	}))
	must(t, err)
	return graph
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func fakeBrokers(t *testing.T) (kafka.Config, *kadm.Client) {
	t.Helper()
	brokers, err := kfake.NewCluster(kfake.NumBrokers(1))
	must(t, err)
	t.Cleanup(brokers.Close)
	seeds := kgo.SeedBrokers(brokers.ListenAddrs()...)
	admin, err := kadm.NewOptClient(seeds)
	must(t, err)
	t.Cleanup(admin.Close)
	return kafka.Config{Client: []kgo.Opt{seeds}, Logger: slog.New(slog.DiscardHandler)}, admin
}

// connectHost stands in for needle.
func connectHost(t *testing.T, cfg kafka.Config) *kafka.Cluster {
	t.Helper()
	cfg.Partitions = 3
	host, err := kafka.Connect(t.Context(), copier(t, updates, gathered, shuffled), cfg)
	must(t, err)
	t.Cleanup(host.Close)
	return host
}

// The joined graphs reuse the host's names for their stage and their output.
func TestJoinedGraphsReadEveryLayoutAndKeepApart(t *testing.T) {
	t.Parallel()
	cfg, admin := fakeBrokers(t)
	host := connectHost(t, cfg)
	ctx, stop := context.WithTimeout(t.Context(), 3*time.Minute)
	defer stop()
	running, ctx := errgroup.WithContext(ctx)
	running.Go(func() error { return host.Process(ctx) })

	want := []int64{0, 1, 2, 3, 4, 5, 6}
	source, err := host.OpenSource(ctx, kafka.SourceConfig{Dataset: "d", Name: "s"})
	must(t, err)
	for _, n := range want {
		must(t, source.Push(updates.Log, stream.Time(n+1), wrapperspb.Int64(n)))
	}
	must(t, source.Close(true))

	results := map[string]chan int64{}
	for _, in := range []stream.Topic[number]{updates, gathered, shuffled} {
		out, copied := whole("gathered"), make(chan int64, 100)
		results[in.Name] = copied
		guest, err := kafka.Join(ctx, in.Name, copier(t, in, out), cfg)
		must(t, err)
		defer guest.Close()
		running.Go(func() error { return guest.Process(ctx) })
		running.Go(func() error {
			return guest.ConsumePromptly(ctx, "sink", []*stream.Log{out.Log}, func(_ context.Context, batch iter.Seq[kafka.Record]) error {
				for r := range batch {
					copied <- r.Value.(number).Value
				}
				return nil
			})
		})
	}
	for name, copied := range results {
		var got []int64
		for len(got) < len(want) && ctx.Err() == nil {
			select {
			case n := <-copied:
				got = append(got, n)
			case <-ctx.Done():
			}
		}
		if slices.Sort(got); !slices.Equal(got, want) {
			t.Errorf("the graph that reads %s got %v, want %v", name, got, want)
		}
	}
	stop()
	must(t, running.Wait())

	existing, err := admin.ListTopics(t.Context())
	must(t, err)
	wantTopics := []string{"needle.updates", "needle.shuffled", "needle.sources"}
	for _, prefix := range []string{"needle", "needle-updates", "needle-gathered", "needle-shuffled"} {
		wantTopics = append(wantTopics, prefix+".gathered", prefix+".state.copy", prefix+".dead_letters")
	}
	if slices.Sort(wantTopics); !slices.Equal(existing.Names(), wantTopics) {
		t.Errorf("got topics %v, want %v", existing.Names(), wantTopics)
	}
}

func TestMistakesAreExplained(t *testing.T) {
	t.Parallel()
	cfg, _ := fakeBrokers(t)
	ctx, graph := t.Context(), copier(t, gathered, whole("out"))
	other, five := cfg, cfg
	other.Prefix, five.Partitions = "needle-other", 5
	connectHost(t, cfg)
	connectHost(t, other)
	guest, err := kafka.Join(ctx, "guest", graph, cfg)
	must(t, err)
	defer guest.Close()
	_, sourceErr := guest.OpenSource(ctx, kafka.SourceConfig{Dataset: "d", Name: "s"})
	failure := func(_ *kafka.Cluster, err error) error { return err }
	for want, err := range map[string]error{
		"must connect with kafka.Join":        failure(kafka.Connect(ctx, graph, cfg)),
		`"a.b" cannot name a graph`:           failure(kafka.Join(ctx, "a.b", graph, cfg)),
		"another needle has the topic prefix": failure(kafka.Join(ctx, "other", graph, cfg)),
		"Config.Partitions is 5":              failure(kafka.Join(ctx, "guest", graph, five)),
		"does not split it between 3 tasks":   failure(kafka.Join(ctx, "guest", copier(t, split("dead_letters"), whole("out")), cfg)),
		"two topics would be named":           failure(kafka.Join(ctx, "guest", copier(t, gathered, whole("dead_letters")), cfg)),
		"a sink cannot be named copy":         guest.Consume(ctx, "copy", nil, nil),
		"only reads needle's input":           sourceErr,
		"use needle's own commands":           guest.Forget(ctx, "d"),
	} {
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "delete") {
			t.Errorf("got %v, want %q and no advice to delete anything", err, want)
		}
	}
}

// cancelOnLog ends a context at the first message that is logged.
type cancelOnLog struct{ cancel context.CancelCauseFunc }

func (c cancelOnLog) Write(message []byte) (int, error) {
	c.cancel(errors.New(string(message)))
	return len(message), nil
}

func TestJoinWaitsForNeedleAndCreatesNothingMeanwhile(t *testing.T) {
	t.Parallel()
	cfg, admin := fakeBrokers(t)
	ctx, cancel := context.WithCancelCause(t.Context())
	defer cancel(nil)
	cfg.Logger = slog.New(slog.NewTextHandler(cancelOnLog{cancel}, nil))
	if _, err := kafka.Join(ctx, "guest", copier(t, gathered, whole("out")), cfg); !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v, want a wait until the context ends", err)
	}
	if said := context.Cause(ctx).Error(); !strings.Contains(said, "topic needle.gathered does not exist yet") {
		t.Errorf("the log says %s", said)
	}
	if existing, err := admin.ListTopics(t.Context()); err != nil || len(existing) > 0 {
		t.Errorf("got topics %v and error %v, want neither", existing.Names(), err)
	}
}

func TestATopicWithoutRetentionIsNotCompacted(t *testing.T) {
	t.Parallel()
	cfg, admin := fakeBrokers(t)
	connectHost(t, cfg)
	for topic, want := range map[string]string{"needle.gathered": "delete", "needle.state.copy": "compact", "needle.sources": "compact"} {
		described, err := admin.DescribeTopicConfigs(t.Context(), topic)
		must(t, err)
		settings := map[string]string{}
		for _, config := range described[0].Configs {
			settings[config.Key] = config.MaybeValue()
		}
		if settings["cleanup.policy"] != want || settings["retention.ms"] == "0" {
			t.Errorf("%s has settings %v, want cleanup.policy %s", topic, settings, want)
		}
	}
}
