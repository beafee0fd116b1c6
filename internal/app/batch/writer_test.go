package batch_test

import (
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/needle-bgp/needle/internal/app/batch"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/topics"
)

type recordCount int

func (n *recordCount) Write(int64, proto.Message) error {
	*n++
	return nil
}

func TestCollectorsGetNoAlertsOfOtherTopics(t *testing.T) {
	blackouts := stream.NewTopic(stream.TopicConfig[*schemas.Alert]{Name: "blackouts"})
	for topic, want := range map[*stream.Log]recordCount{topics.Alerts.Log: 1, topics.DetourAlerts.Log: 0, blackouts.Log: 0} {
		var got recordCount
		if err := batch.Collect(&got).Write(topic, 0, &schemas.Alert{}); err != nil || got != want {
			t.Errorf("%s: got %d records and error %v, want %d", topic.Name, got, err, want)
		}
	}
}
