package stream

import (
	"time"

	"google.golang.org/protobuf/proto"
)

// Topic is a named log of records of type M.
type Topic[M proto.Message] struct{ *Log }

// TopicConfig describes a topic.
type TopicConfig[M proto.Message] struct {
	Name string
	// Retention is how long a durable runtime keeps records.
	Retention time.Duration
	// Split sends a record, or parts of it, to some of n partitions. A topic
	// without it has one partition.
	Split func(record M, n int, send func(partition int, part M))
	// Check vets a record that was read from outside the process, so that
	// processors can trust what they get.
	Check func(record M) error
}

// NewTopic declares a topic.
func NewTopic[M proto.Message](cfg TopicConfig[M]) Topic[M] {
	var zero M
	log := &Log{Name: cfg.Name, Retention: cfg.Retention, empty: zero}
	if cfg.Split != nil {
		log.splitter = func(n int, send func(int, proto.Message)) func(proto.Message) {
			typed := func(p int, part M) { send(p, part) }
			return func(record proto.Message) { cfg.Split(record.(M), n, typed) }
		}
	}
	if cfg.Check != nil {
		log.check = func(record proto.Message) error { return cfg.Check(record.(M)) }
	}
	return Topic[M]{log}
}

// Log is a topic as runtimes see it, without its record type.
type Log struct {
	Name      string
	Retention time.Duration

	empty    proto.Message
	splitter func(int, func(int, proto.Message)) func(proto.Message)
	check    func(proto.Message) error
}

// Partitions returns how many partitions the topic has in a system that is
// scaled to n.
func (l *Log) Partitions(n int) int {
	if l.splitter == nil {
		return 1
	}
	return n
}

// Splitter returns a function that sends a record to its partitions in a system
// that is scaled to n.
func (l *Log) Splitter(n int, send func(partition int, part proto.Message)) func(proto.Message) {
	if l.Partitions(n) == 1 {
		return func(record proto.Message) { send(0, record) }
	}
	return l.splitter(n, send)
}

// Decode reads and vets one record.
func (l *Log) Decode(data []byte) (proto.Message, error) { return l.DecodeWith(proto.Unmarshal, data) }

// DecodeWith is Decode with another decoder of Protobuf.
func (l *Log) DecodeWith(unmarshal func([]byte, proto.Message) error, data []byte) (proto.Message, error) {
	record := l.empty.ProtoReflect().New().Interface()
	if err := unmarshal(data, record); err != nil {
		return nil, err
	}
	if l.check != nil {
		if err := l.check(record); err != nil {
			return nil, err
		}
	}
	return record, nil
}
