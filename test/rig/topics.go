package rig

import (
	"cmp"
	"context"
	"encoding/binary"
	"hash/crc64"
	"iter"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
)

// Kafka looks at a broker's topics without needle's runtime.
type Kafka struct {
	TB   testing.TB
	Addr string
}

// Client lasts as long as the test.
func (k Kafka) Client(opts ...kgo.Opt) *kgo.Client {
	k.TB.Helper()
	client, err := kgo.NewClient(append(opts, kgo.SeedBrokers(k.Addr))...)
	if err != nil {
		k.TB.Fatal(err)
	}
	k.TB.Cleanup(client.Close)
	return client
}

// Ends returns the high watermarks of a topic.
func (k Kafka) Ends(topic string) kadm.Offsets {
	k.TB.Helper()
	client := k.Client()
	defer client.Close()
	ends, err := kadm.NewClient(client).ListEndOffsets(k.TB.Context(), topic)
	if err := cmp.Or(err, ends.Error()); err != nil {
		k.TB.Fatal(err)
	}
	return ends.Offsets()
}

// Committed yields a topic's committed records, up to its present end.
func (k Kafka) Committed(topic string) iter.Seq[*kgo.Record] {
	return func(yield func(*kgo.Record) bool) {
		unread := map[int32]int64{}
		k.Ends(topic).Each(func(end kadm.Offset) {
			if end.At > 0 {
				unread[end.Partition] = end.At
			}
		})
		client := k.Client(kgo.ConsumeTopics(topic), kgo.FetchIsolationLevel(kgo.ReadCommitted()), kgo.KeepControlRecords())
		defer client.Close()
		ctx, cancel := context.WithTimeout(k.TB.Context(), Patience)
		defer cancel()
		for len(unread) > 0 {
			fetches := client.PollFetches(ctx)
			if err := fetches.Err(); err != nil {
				k.TB.Fatalf("reading %s: %v", topic, err)
			}
			for r := range fetches.RecordsAll() {
				if r.Offset+1 >= unread[r.Partition] {
					delete(unread, r.Partition)
				}
				if !r.Attrs.IsControl() && !yield(r) {
					return
				}
			}
		}
	}
}

// Tally sums up records, whatever their order and however they are framed.
type Tally struct {
	Records int
	Digest  uint64
}

// Tally counts the committed records of one dataset in a topic. Unlike a count
// of rows in the store, it shows a record that was published twice. It leaves out
// health alerts, which do not follow from the input.
func (k Kafka) Tally(prefix string, log *stream.Log, dataset string) (tally Tally) {
	k.TB.Helper()
	table := crc64.MakeTable(crc64.ECMA)
	var data []byte
	for r := range k.Committed(prefix + "." + log.Name) {
		frame := &schemas.Frame{}
		if err := proto.Unmarshal(r.Value, frame); err != nil {
			k.TB.Fatal(err)
		}
		if frame.Header.Dataset != dataset {
			continue
		}
		for i, encoded := range frame.Records {
			record, err := log.Decode(encoded)
			if err == nil {
				data, err = proto.MarshalOptions{Deterministic: true}.MarshalAppend(binary.AppendVarint(data[:0], frame.Times[i]), record)
			}
			if err != nil {
				k.TB.Fatal(err)
			}
			if a, ok := record.(*schemas.Alert); ok && a.Kind == schemas.AlertKind_ALERT_KIND_HEALTH {
				continue
			}
			tally.Records++
			tally.Digest += crc64.Update(uint64(r.Partition), table, data)
		}
	}
	return tally
}
