package storetest

import (
	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/output/rows"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

// TopicOf returns the first stored topic that carries a record's type, or nil.
// It lets a test list its rows without their topics.
func TopicOf(record proto.Message) *stream.Log {
	if _, ok := record.(*schemas.Update); ok {
		return topics.Updates.Log // which refuses to decode an empty record
	}
	for _, topic := range append(topics.Results(), rows.Outages.Log, rows.Repairs.Log) {
		if empty, err := topic.Decode(nil); err == nil && proto.MessageName(empty) == proto.MessageName(record) {
			return topic
		}
	}
	return nil
}
