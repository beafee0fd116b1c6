package stream

import (
	"time"

	"google.golang.org/protobuf/proto"
)

// Topic is a named log of records of type M.
type Topic[M proto.Message] struct{ *Log }

// TopicConfig describes a topic.
type TopicConfig[M proto.Message] struct {
	// Name identifies the topic. On Kafka it follows a prefix and a dot.
	Name string
	// Retention is how long Kafka keeps the records of a topic that it creates. Zero
	// means the brokers' default. The local runtime keeps no records.
	Retention time.Duration
	// Split sends a record, or parts of it, to some of n partitions, each of which is
	// read by its own task. Without Split, one task reads the whole topic.
	Split func(record M, n int, send func(partition int, part M))
	// Check validates a record that was read from outside the process, so that
	// processors can trust what they get. On Kafka, a record that fails goes to the
	// dead-letter topic.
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

// Log is a [Topic] without its record type, so that topics of different types can
// be listed together. It has nothing to do with logging. Two topics are the same
// if their *Log pointers are equal.
type Log struct {
	Name      string
	Retention time.Duration

	empty    proto.Message
	splitter func(int, func(int, proto.Message)) func(proto.Message)
	check    func(proto.Message) error
}

// Partitions returns how many tasks of a stage read the topic: n if the topic is
// split, and otherwise 1.
func (l *Log) Partitions(n int) int {
	if l.splitter == nil {
		return 1
	}
	return n
}

// Splitter returns a function that passes each part of a record to send, with the
// one of n partitions that it belongs to.
func (l *Log) Splitter(n int, send func(partition int, part proto.Message)) func(proto.Message) {
	if l.Partitions(n) == 1 {
		return func(record proto.Message) { send(0, record) }
	}
	return l.splitter(n, send)
}

// Decode unmarshals one record and validates it with the topic's Check.
func (l *Log) Decode(data []byte) (proto.Message, error) { return l.DecodeWith(proto.Unmarshal, data) }

// DecodeWith is like Decode, but uses unmarshal in place of proto.Unmarshal.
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
