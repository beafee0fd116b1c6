package batch

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/input/files"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/kafka"
	"github.com/needle-bgp/needle/topics"
)

// fingerprintLen is how many updates or traceroutes identify an input. Only its
// first records are used, so that a folder can grow, move or be recompressed and
// still be recognised.
const fingerprintLen = 8

func isFingerprinted(topic *stream.Log) bool {
	return topic == topics.Updates.Log || topic == topics.Traceroutes.Log
}

// Publisher publishes a finite input to Kafka. If it is run again on the same
// input, it skips the records that have been published already.
type Publisher struct {
	Cluster *kafka.Cluster
	// Source needs only its Dataset. Its Input is derived from the first records,
	// and so is its Name if that is empty.
	Source kafka.SourceConfig
	// More leaves the windows open at the end, for input that is yet to come.
	More bool

	source  *kafka.Source
	held    []heldRecord
	updates int
}

type heldRecord struct {
	topic  *stream.Log
	at     stream.Time
	record proto.Message
}

// Publish publishes the input. It returns a summary of what it read, and how many
// records it skipped because they had been published before.
func (p *Publisher) Publish(ctx context.Context, in Input) (summary *files.Summary, skipped uint64, err error) {
	summary, err = in.Read(ctx, func(topic *stream.Log, at stream.Time, record proto.Message) error {
		if p.source != nil {
			return p.source.Push(topic, at, record)
		}
		p.held = append(p.held, heldRecord{topic, at, record})
		if isFingerprinted(topic) {
			p.updates++
		}
		if p.updates < fingerprintLen {
			return nil
		}
		return p.open(ctx)
	})
	if err == nil && p.source == nil && p.held != nil {
		err = p.open(ctx)
	}
	if p.source == nil {
		return summary, 0, err
	}
	if err != nil {
		p.source.Abandon()
		return summary, 0, err
	}
	return summary, p.source.Skipped(), p.source.Close(!p.More)
}

// open opens the Kafka source that the held records identify, and publishes them.
func (p *Publisher) open(ctx context.Context) (err error) {
	hash := sha256.New()
	for _, h := range p.held {
		if isFingerprinted(h.topic) {
			data, _ := proto.MarshalOptions{Deterministic: true}.Marshal(h.record) // a failure will show in Push
			hash.Write(binary.AppendVarint(data, int64(h.at)))
		}
	}
	cfg := p.Source
	cfg.Input = hex.EncodeToString(hash.Sum(nil)[:6])
	cfg.Name = cmp.Or(cfg.Name, "files-"+cfg.Input)
	if p.source, err = p.Cluster.OpenSource(ctx, cfg); err != nil {
		return err
	}
	for _, h := range p.held {
		err = errors.Join(err, p.source.Push(h.topic, h.at, h.record))
	}
	return err
}
